// Deleting jobs, once the reader has confirmed it.
import { Refusal, request } from "../api.js";
import { badge, h } from "../dom.js";
import { counted, shortId, title } from "../format.js";

/** Resolves to whether the jobs were deleted. */
export async function confirmAndDelete(jobs, signal) {
  if (!(await isConfirmed(jobs, signal))) return false;
  for (const job of jobs) {
    await request(`jobs/${job.id}`, { method: "DELETE" }).catch((error) => {
      const isGone = error instanceof Refusal && error.status === 404;
      if (!isGone) throw error;
    });
  }
  return true;
}

function isConfirmed(jobs, signal) {
  const item = (job) => h("li", {}, h("bdi", {}, title(job)), " ", h("code", {}, shortId(job)), " ", badge(job.status));
  const choice = (label, answer, attributes) =>
    h("button", { onclick: () => dialog.close(answer), ...attributes }, label);
  const dialog = h(
    "dialog",
    { class: "card", "aria-label": "Confirm deletion" },
    h("h2", {}, `Delete ${counted(jobs.length, "job")}?`),
    h("ul", { class: "scroll" }, jobs.map(item)),
    h("p", {}, "A running job is stopped. Its answers, bounds and certificate are removed, and this can't be undone."),
    h(
      "div",
      { class: "buttons" },
      choice("Keep", "", { autofocus: true }),
      choice("Delete", "yes", { class: "danger" }),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  signal.addEventListener("abort", () => dialog.close());
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    }),
  );
}
