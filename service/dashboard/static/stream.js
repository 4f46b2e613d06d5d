// Server-sent events, read with fetch. EventSource can neither send a key nor tell an end from a failure.
import { request } from "./api.js";

// The service sends something at least every few seconds, so a longer silence is a dead connection.
const SILENCE_MILLISECONDS = 20_000;
export const CHECK_MILLISECONDS = 2000;

/**
 * Read one connection, and give each event's kind, data and id to `onEvent`. A browser has few connections, so this one
 * is left when the page is hidden, or `shouldLeave()`. Returns "left", "closed", or "complete" for a 204.
 */
export async function readStream(path, { signal, headers, onEvent, onOpen = () => {}, shouldLeave = () => false }) {
  const leaving = new AbortController();
  let heardAt = performance.now();
  const watch = setInterval(() => {
    if (document.hidden || shouldLeave() || performance.now() - heardAt > SILENCE_MILLISECONDS) leaving.abort();
  }, CHECK_MILLISECONDS);
  try {
    const response = await request(path, { signal: AbortSignal.any([signal, leaving.signal]), headers });
    if (response.status === 204) return "complete";
    onOpen();
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const frames = (unfinished + chunk.value).split("\n\n");
      unfinished = frames.pop();
      for (const { event, data, id } of frames.map(fieldsOf)) if (event) onEvent(event, JSON.parse(data), id);
      heardAt = performance.now();
    }
    return "closed";
  } catch (error) {
    if (leaving.signal.aborted) return "left";
    throw error;
  } finally {
    clearInterval(watch);
  }
}

function fieldsOf(frame) {
  const fields = {};
  for (const line of frame.split("\n")) fields[line.slice(0, line.indexOf(":"))] = line.slice(line.indexOf(":") + 2);
  return fields;
}
