// The public API. Addresses are relative, so that the dashboard also works below a proxy's prefix.

const DOWNLOAD_MILLISECONDS = 60_000; // how long the browser has to save a file

/** Announces "found" and "lost" as the service comes and goes, and "locked" when it wants a key. */
export const connection = new EventTarget();

export const apiKey = {
  get: () => sessionStorage.getItem("cutplane-key") ?? "",
  set: (key) => sessionStorage.setItem("cutplane-key", key),
};

/** A 4xx response, which a retry would get again. Any other error may be temporary. */
export class Refusal extends Error {
  constructor(detail, status) {
    super(detail);
    this.status = status;
  }
}

export async function request(path, { headers = {}, ...options } = {}) {
  const authorization = apiKey.get() ? { Authorization: `Bearer ${apiKey.get()}` } : {};
  const response = await fetch(`v1/${path}`, { headers: { ...headers, ...authorization }, ...options }).catch(
    (error) => {
      if (!options.signal?.aborted) connection.dispatchEvent(new Event("lost"));
      throw error;
    },
  );
  connection.dispatchEvent(new Event(response.status >= 500 ? "lost" : "found"));
  if (response.ok) return response;
  const { detail = `HTTP ${response.status}` } = await response.json().catch(() => ({}));
  if (response.status === 401 && !options.signal?.aborted) connection.dispatchEvent(new Event("locked"));
  throw response.status >= 500 ? new Error(detail) : new Refusal(detail, response.status);
}

export const get = async (path, signal) => (await request(path, { signal })).json();

export async function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return (await request(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/** Save a response as a file. This goes through a blob, since a plain link could not send the key. */
export const download = async (path, name) => save(await (await request(path)).blob(), name);

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MILLISECONDS);
}

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Run `step` again and again, through outages, while the page is open and in view. A refusal ends it. */
export async function repeat(step, milliseconds, signal, onRefusal = () => {}) {
  while (!signal.aborted) {
    try {
      if (!document.hidden) await step();
    } catch (error) {
      if (signal.aborted) return;
      if (error instanceof Refusal) return onRefusal(error);
      console.warn(error);
    }
    await sleep(milliseconds);
  }
}
