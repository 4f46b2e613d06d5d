// Every job, newest first, with a search, and boxes to tick for comparing or deleting.
import { apiKey, get, repeat } from "../api.js";
import { badge, h, headings, notice, row, update } from "../dom.js";
import { count, moment, number, shortId, title } from "../format.js";
import { confirmAndDelete } from "../parts/deletion.js";
import { readStream } from "../stream.js";
import { MOST_COMPARED } from "./compare.js";

const STATUSES = "queued running optimal infeasible unbounded limit_reached stalled paused cancelled failed".split(" ");
const COLUMNS = ["", "Job", "Status", "Method", "Objective", "Gap", "Calls", "Submitted", "Id"];
const FIXED_COLUMNS = 2; // the box and the link
const RELOAD_MILLISECONDS = 300; // the least time between loads of the page
const STALE_MILLISECONDS = 10_000; // no event tells of a deletion, or of a running job's objective
const RECONNECT_MILLISECONDS = 1000;
const TYPING_MILLISECONDS = 200;

export function showList(root, signal) {
  const ticked = new Set();
  /** From a job's id to its latest state and its row. */
  const known = new Map();
  /** From a running job's id to its last `bounds` event, which may be later than a page that arrives after it. */
  const latestBounds = new Map();
  let cursors = [];
  let next = null;
  let typing = null;
  let reloadAt = 0;

  const search = h("input", { type: "search", placeholder: "Search by name or id", "aria-label": "Search" });
  search.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(() => turnTo([]), TYPING_MILLISECONDS);
  });
  const filter = h(
    "select",
    { "aria-label": "Status", onchange: () => turnTo([]) },
    h("option", { value: "" }, "Any status"),
    h("option", { value: "queued,running" }, "not done"),
    STATUSES.map((value) => h("option", { value }, value.replace("_", " "))),
  );
  const compare = h("button", { class: "primary", title: `Tick 2 to ${MOST_COMPARED} jobs` }, "Compare");
  compare.addEventListener("click", () => (location.hash = `#/compare/${[...ticked]}`));
  const remove = h("button", { title: "Tick the jobs to delete", onclick: deleteTicked }, "Delete…");
  const newer = h("button", { hidden: true, onclick: () => turnTo(cursors.slice(0, -1)) }, "Newer");
  const older = h("button", { hidden: true, onclick: () => turnTo([...cursors, next]) }, "Older");
  const body = h("tbody");
  const table = h("table", { class: "jobs stacking" }, headings(COLUMNS), body);
  const listing = h("div", { class: "card scroll flush", hidden: true }, table);
  const fault = h("div");
  const empty = h("div");
  root.append(
    h(
      "div",
      { class: "page-head" },
      h("h1", {}, "Jobs"),
      h("div", { class: "buttons" }, search, filter, remove, compare),
    ),
    fault,
    listing,
    empty,
    h("div", { class: "buttons" }, newer, older),
  );
  enableButtons();
  const onRefusal = (refusal) => root.replaceChildren(notice(refusal.message));
  repeat(() => performance.now() >= reloadAt && load(), RELOAD_MILLISECONDS, signal, onRefusal);
  // Loading the page anew makes up for whatever happened while the stream was not open.
  const follow = () => readStream("events?catch_up=false", { signal, onEvent, onOpen: () => (reloadAt = 0) });
  repeat(follow, RECONNECT_MILLISECONDS, signal);

  /** A new status may bring a job into the page or take it out. New bounds change only its row. */
  function onEvent(kind, data) {
    if (kind === "status") {
      latestBounds.delete(data.job_id);
      reloadAt = 0;
    } else if (kind === "bounds") {
      latestBounds.set(data.job_id, data);
      if (known.has(data.job_id)) rowOf(known.get(data.job_id).job);
    }
  }

  function turnTo(page) {
    cursors = page;
    load().catch(console.warn);
  }

  function query() {
    const parameters = { search: search.value.trim(), status: filter.value, cursor: cursors.at(-1) };
    return String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)));
  }

  async function load() {
    const asked = query();
    reloadAt = performance.now() + STALE_MILLISECONDS;
    const page = await get(`jobs?light=true&${asked}`, signal).catch((error) => {
      reloadAt = 0;
      throw error;
    });
    if (asked !== query()) return;
    next = page.next;
    const rows = page.jobs.map(rowOf);
    const isSame = rows.length === body.rows.length && rows.every((each, index) => each === body.rows[index]);
    if (!isSame) body.replaceChildren(...rows);
    listing.hidden = !rows.length;
    newer.hidden = !cursors.length;
    older.hidden = !next;
    update(empty, !rows.length && (asked ? h("p", { class: "muted" }, "No jobs match.") : welcome()));
  }

  /** A job keeps its row, its box and its link, so that a click is not lost to a refresh. */
  function rowOf(job) {
    const bounds = latestBounds.get(job.id);
    const cells = cellsOf(!job.done && bounds?.elapsed_seconds > job.elapsed_seconds ? { ...job, ...bounds } : job);
    const element = known.get(job.id)?.element ?? row(cells, COLUMNS);
    if (known.has(job.id)) {
      cells.forEach((content, index) => index >= FIXED_COLUMNS && update(element.cells[index], content));
    }
    known.set(job.id, { job, element });
    return element;
  }

  function cellsOf(job) {
    const onchange = ({ target }) => {
      if (target.checked) ticked.add(job.id);
      else ticked.delete(job.id);
      enableButtons();
    };
    return [
      h("input", { type: "checkbox", "aria-label": `Select ${title(job)}`, onchange }),
      h("a", { href: `#/jobs/${job.id}`, title: title(job) }, title(job)),
      badge(job.status),
      job.method,
      number(job.objective),
      number(job.gap, 2),
      count(job.oracle_calls),
      moment(job.created_at),
      h("code", {}, shortId(job)),
    ];
  }

  function enableButtons() {
    compare.disabled = ticked.size < 2 || ticked.size > MOST_COMPARED;
    remove.disabled = ticked.size === 0;
  }

  async function deleteTicked() {
    const jobs = [...ticked].map((id) => known.get(id).job);
    fault.replaceChildren();
    try {
      if (await confirmAndDelete(jobs, signal)) jobs.forEach((job) => ticked.delete(job.id));
    } catch (error) {
      fault.replaceChildren(notice(`Delete: ${error.message}`));
    }
    enableButtons();
    turnTo(cursors);
  }
}

function welcome() {
  const job = `{
  "name": "unit disc",
  "problem": {"dimension": 2, "sense": "maximize", "objective": [1, 1], "lower": -2, "upper": 2},
  "oracles": [{"kind": "separation", "url": "http://127.0.0.1:9000/disc"}]
}`;
  const key = apiKey.get() ? ' -H "Authorization: Bearer $CUTPLANE_API_KEY"' : "";
  return h(
    "section",
    { class: "card welcome" },
    h("h2", {}, "No jobs yet"),
    h("p", {}, "Start an example oracle on the service's machine. It tells whether a point is in the unit disc:"),
    h("pre", {}, "cutplane oracle serve cutplane.examples.disc:disc"),
    h("p", {}, "Then ask for the disc's highest point along (1, 1). The job will appear here."),
    h("pre", {}, `curl ${new URL("v1/jobs", location.href)}${key} -d '${job}'`),
  );
}
