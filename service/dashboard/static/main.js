// Shows the page that the address names. A page lives until its signal is aborted.
import { apiKey, connection } from "./api.js";
import { showComparison } from "./pages/compare.js";
import { showJob } from "./pages/job.js";
import { showList } from "./pages/list.js";
import { showSignIn } from "./pages/sign-in.js";

const main = document.querySelector("main");
const signOut = document.querySelector("#sign-out");
let current = new AbortController();
/** The job in view, and the function that opens one of its calls. */
let shownJob = null;

function open(show) {
  current.abort();
  current = new AbortController();
  shownJob = null;
  document.title = "Cutplane";
  signOut.hidden = !apiKey.get();
  main.replaceChildren();
  return show(main, current.signal);
}

function route() {
  const [, id, call] = location.hash.match(/^#\/jobs\/(\w+)(?:\/calls\/(\d+))?$/) ?? [];
  const [, ids] = location.hash.match(/^#\/compare\/([\w,]+)$/) ?? [];
  if (id) {
    if (shownJob?.id !== id) shownJob = { id, openCall: open((root, signal) => showJob(root, id, signal)) };
    if (call) shownJob.openCall(Number(call));
  } else if (ids) {
    open((root, signal) => showComparison(root, ids.split(","), signal));
  } else {
    open(showList);
  }
}

/** Build the page anew, for another key or colour scheme. */
function reload() {
  shownJob = null;
  route();
}

connection.addEventListener("locked", () => open((root) => showSignIn(root, route)));
connection.addEventListener("lost", () => (document.querySelector("#offline").hidden = false));
connection.addEventListener("found", () => (document.querySelector("#offline").hidden = true));
signOut.addEventListener("click", () => {
  apiKey.set("");
  reload();
});
addEventListener("hashchange", route);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", reload);
route();
