// The table of a job's calls, a page at a time, folded until it is wanted. A call can be opened to show all its fields.
import { download, get, Refusal, repeat } from "../api.js";
import { h, headings, notice, row, update } from "../dom.js";
import { count, oracleName } from "../format.js";
import { CallText } from "./call-text.js";
import { callAddress, callLink } from "./messages.js";

const COLUMNS = ["Call", "Oracle", "Query", "Reply"];
const PAGE_CALLS = 20;
const POLL_MILLISECONDS = 500;
// How many entries of a vector, and how many digits of a number, to show in a row and in an opened call.
const IN_ROW = { entries: 4, digits: 6 };
const OPENED = { entries: 50, digits: 12 };

export class Calls {
  #body = h("tbody");
  #fault = h("div");
  #caption = h("span", { class: "muted range" });
  #buttons;
  /** The page in view: its first position in the journal, and the numbers of the calls loaded so far. */
  #page;
  #journalLength = 0;
  /** The call that is open, as the API gave it. */
  #opened = null;
  #wanted = null;

  constructor(feed) {
    this.feed = feed;
    const turn = (label, position) => h("button", { onclick: () => this.#turnTo(position()) }, label);
    this.#buttons = {
      first: turn("First", () => 0),
      previous: turn("Previous", () => this.#page.first - PAGE_CALLS),
      next: turn("Next", () => this.#page.first + PAGE_CALLS),
      last: turn("Last", () => this.#total - 1),
    };
    const table = h("table", { class: "compact call-table stacking" }, headings(COLUMNS), this.#body);
    const pager = h("div", { class: "buttons" }, this.#caption, Object.values(this.#buttons));
    this.element = h(
      "details",
      { class: "card", ontoggle: () => this.#fill().catch(console.warn) },
      h("summary", {}, h("h2", {}, "Calls, in the order answered")),
      h("div", { class: "card-head" }, this.#finder(), pager),
      this.#fault,
      table,
    );
    this.#turnTo(0);
    repeat(() => this.#fill(), POLL_MILLISECONDS, feed.signal);
  }

  /** Turn to a call's page, open the call, and scroll to it. */
  async open(number) {
    const { id, signal } = this.feed;
    this.#wanted = number;
    try {
      const call = await get(`jobs/${id}/calls/${number}?shorten=${OPENED.entries}`, signal);
      if (this.#wanted !== number) return;
      this.element.open = true;
      this.#turnTo(call.position);
      this.#opened = call;
    } catch (error) {
      if (this.#wanted !== number || signal.aborted) return;
      this.element.open = true;
      const isUnanswered = error instanceof Refusal && error.status === 404;
      // A call that failed comes after the last answers, and they are the next best thing to look at.
      if (isUnanswered) this.#turnTo(this.#total - 1);
      const unanswered = `Call ${number} has no stored answer: it failed, is still in flight, or was never made.`;
      this.#fault.replaceChildren(notice(isUnanswered ? unanswered : error.message, "wary"));
      await this.#fill().catch(console.warn);
      this.element.scrollIntoView();
    }
  }

  get #total() {
    return Math.max(this.#journalLength, this.feed.job.oracle_calls);
  }

  #finder() {
    const input = h("input", { type: "number", min: 1, required: true, placeholder: "Go to call" });
    input.ariaLabel = "Go to call";
    const onsubmit = (event) => {
      event.preventDefault();
      history.pushState(null, "", callAddress(this.feed.id, input.valueAsNumber));
      this.open(input.valueAsNumber);
    };
    return h("form", { onsubmit }, input);
  }

  #turnTo(position) {
    const first = PAGE_CALLS * Math.floor(Math.max(0, position) / PAGE_CALLS);
    this.#page = { first, loaded: 0, loading: null };
    this.#opened = null;
    this.#fault.replaceChildren();
    this.#fill().catch(console.warn);
  }

  /** Load what the page still lacks, unless that is under way. */
  async #fill() {
    if (!this.element.open) return;
    const page = this.#page;
    this.#drawPager();
    page.loading ??= this.#load(page).finally(() => (page.loading = null));
    return page.loading;
  }

  /** Large calls come a few to a response, so this may take several. */
  async #load(page) {
    const { id, signal } = this.feed;
    while (page.loaded < PAGE_CALLS && page.first + page.loaded < this.#total) {
      const query = `cursor=${page.first + page.loaded}&limit=${PAGE_CALLS - page.loaded}&shorten=${IN_ROW.entries}`;
      const { calls, total } = await get(`jobs/${id}/calls?${query}`, signal);
      if (page !== this.#page || !calls.length) return;
      // The last page's rows stay until now, so that the document does not shrink and jump in between.
      if (page.loaded === 0) this.#body.replaceChildren();
      calls.forEach((call) => this.#append(call));
      page.loaded += calls.length;
      this.#journalLength = total;
      this.#drawPager();
    }
    if (page === this.#page && this.#opened && !page.scrolled) {
      page.scrolled = true;
      this.#body.querySelector(".opened")?.scrollIntoView({ block: "center" });
    }
  }

  #append(call) {
    const { id, request } = this.feed;
    const text = new CallText(call, request, IN_ROW.digits);
    const oracle = h("bdi", {}, oracleName(request, call.oracle));
    const line = row([callLink(id, call.call), oracle, text.query(), text.reply()], COLUMNS);
    this.#body.append(line);
    if (call.call !== this.#opened?.call) return;
    line.classList.add("opened");
    this.#body.append(this.#details(this.#opened));
  }

  #details(call) {
    const { id, request } = this.feed;
    const fields = new CallText(call, request, OPENED.digits).fields();
    const list = fields.map(([label, value]) => [h("dt", {}, label), h("dd", {}, value)]);
    const onclick = () =>
      download(`jobs/${id}/calls/${call.call}`, `${id}-call-${call.call}.json`).catch((error) =>
        this.#fault.replaceChildren(notice(error.message)),
      );
    const save = h("button", { class: "download", onclick }, "Whole call");
    return h(
      "tr",
      { class: "details" },
      h("td", { colspan: COLUMNS.length }, h("dl", { class: "scroll" }, list), save),
    );
  }

  #drawPager() {
    const { first } = this.#page;
    const end = Math.min(first + PAGE_CALLS, this.#total);
    update(this.#caption, end ? `${count(first + 1)}–${count(end)} of ${count(this.#total)}` : "No answers yet");
    this.#buttons.first.disabled = this.#buttons.previous.disabled = first === 0;
    this.#buttons.next.disabled = this.#buttons.last.disabled = end >= this.#total;
  }
}
