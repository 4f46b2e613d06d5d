// One job as it changes: its latest state, its request, and every bound that it has streamed.
import { get, repeat } from "./api.js";
import { CHECK_MILLISECONDS, readStream } from "./stream.js";

// A browser opens six connections to a host. Streams take turns beyond this many, to leave room for other requests.
const MOST_STREAMS = 4;
const REDRAW_MILLISECONDS = 150;
const POLL_MILLISECONDS = 1000;
const RECONNECT_MILLISECONDS = 300;

let openStreams = 0;
let lastTurnedAway = -Infinity;

export class Feed {
  job = null;
  /** Loaded only `withRequest`, and again whenever the job is resumed, which may change it. */
  request = null;
  /** One array for each column, as charts want them. */
  history = { calls: [], seconds: [], lower: [], upper: [], gap: [] };
  #lastEventId = "0";
  #completeAt = null;
  #redraw = null;
  #wasDone = false;
  #resumptions = 0;
  #loadedAfter = null;
  #withRequest;

  constructor(id, signal, onChange, onRefusal, { withRequest = false } = {}) {
    Object.assign(this, { id, signal, onChange });
    this.#withRequest = withRequest;
    repeat(() => this.refresh(), POLL_MILLISECONDS, signal, onRefusal);
    repeat(() => this.#follow(), RECONNECT_MILLISECONDS, signal);
    if (withRequest) repeat(() => this.#loadRequest(), RECONNECT_MILLISECONDS, signal);
  }

  async refresh() {
    const job = await get(`jobs/${this.id}`, this.signal);
    if (this.job && Date.parse(job.updated_at) < Date.parse(this.job.updated_at)) return;
    const unchanged = job.done && job.updated_at === this.job?.updated_at && job.status === this.job.status;
    if (unchanged) return;
    this.job = job;
    this.#changed();
  }

  async #loadRequest() {
    if (this.#loadedAfter === this.#resumptions) return;
    const resumptions = this.#resumptions;
    this.request = await get(`jobs/${this.id}/request`, this.signal);
    this.#loadedAfter = resumptions;
    this.#changed();
  }

  async #follow() {
    if (this.job?.updated_at === this.#completeAt) return;
    if (openStreams >= MOST_STREAMS) {
      lastTurnedAway = performance.now();
      return;
    }
    const before = this.job;
    openStreams += 1;
    try {
      if (await this.#read()) this.#completeAt = before?.updated_at ?? null;
    } finally {
      openStreams -= 1;
    }
  }

  /** Read one connection. True if the job is done and we have every event. */
  async #read() {
    const ending = await readStream(`jobs/${this.id}/events`, {
      signal: this.signal,
      headers: { "Last-Event-ID": this.#lastEventId },
      shouldLeave: () => performance.now() - lastTurnedAway < CHECK_MILLISECONDS,
      onEvent: (kind, data, id) => {
        this.#lastEventId = id;
        if (kind === "status") this.#takeStatus(data);
        if (kind === "bounds") this.#takeBounds(data);
      },
    });
    // A stream also closes when the service shuts down. Only a 204 says that nothing is left.
    if (ending === "closed") await this.refresh();
    return ending === "complete";
  }

  #takeStatus({ done }) {
    if (this.#wasDone && !done) this.#resumptions += 1;
    this.#wasDone = done;
  }

  #takeBounds(bounds) {
    this.history.calls.push(bounds.oracle_calls);
    this.history.seconds.push(bounds.elapsed_seconds);
    this.history.lower.push(bounds.lower_bound);
    this.history.upper.push(bounds.upper_bound);
    this.history.gap.push(bounds.gap);
    this.#changed();
  }

  /** However fast events come, the page is drawn only a few times a second. */
  #changed() {
    this.#redraw ??= setTimeout(() => {
      this.#redraw = null;
      const isLoaded = this.job && (this.request || !this.#withRequest);
      if (isLoaded && !this.signal.aborted) this.onChange(this);
    }, REDRAW_MILLISECONDS);
  }
}
