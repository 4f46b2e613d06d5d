// The buttons of a job's page: pause, resume, cancel, delete and downloads.
import { download, get, post } from "../api.js";
import { h, notice, update } from "../dom.js";
import { confirmAndDelete } from "./deletion.js";

// Resumed with the same rules, these jobs would stop again at once.
const STOPPED_BY_RULE = ["optimal", "limit_reached", "stalled"];
const RULES = {
  relative_gap: "Relative gap",
  absolute_gap: "Absolute gap",
  max_oracle_calls: "Most calls",
  max_seconds: "Most seconds",
};

export class Controls {
  buttons = h("div", { class: "buttons" });
  /** Holds the form for resuming, or what went wrong. */
  panel = h("div");

  constructor(feed) {
    this.feed = feed;
  }

  draw({ status, done }) {
    const resume = STOPPED_BY_RULE.includes(status)
      ? this.#button("Go further…", () => this.#askForRules())
      : this.#button("Resume", () => this.#send("resume"), "primary");
    update(
      this.buttons,
      done ? !["infeasible", "unbounded"].includes(status) && resume : this.#button("Pause", () => this.#send("pause")),
      (!done || status === "paused") && this.#button("Cancel", () => this.#send("cancel")),
      this.#button("Delete…", () => this.#delete()),
      this.#button("Result", () => this.#download("", "result.json"), "download"),
      this.#button("History", () => this.#download("/history?format=csv", "history.csv"), "download"),
      this.#button("Certificate", () => this.#download("/certificate", "certificate.json"), "download"),
    );
  }

  #button(label, action, style) {
    const onclick = () => {
      this.panel.replaceChildren();
      action().catch((error) => this.panel.replaceChildren(notice(`${label}: ${error.message}`)));
    };
    return h("button", { class: style, onclick }, label);
  }

  async #send(verb, changes) {
    await post(`jobs/${this.feed.id}/${verb}`, changes);
    await this.feed.refresh();
  }

  async #askForRules() {
    const [{ stop }, { methods }] = await Promise.all([get(`jobs/${this.feed.id}/request`), get("methods")]);
    const { method } = this.feed.job;
    const fault = h("div");
    const onsubmit = (event) => {
      event.preventDefault();
      const { method: chosen, ...rules } = Object.fromEntries(new FormData(event.target));
      const given = Object.entries(rules).filter(([, text]) => text !== "");
      const changes = { stop: Object.fromEntries(given.map(([name, text]) => [name, Number(text)])) };
      this.#send("resume", chosen === method ? changes : { ...changes, method: chosen }).then(
        () => this.panel.replaceChildren(),
        (error) => fault.replaceChildren(notice(error.message)),
      );
    };
    const fields = Object.entries(RULES).map(([name, label]) =>
      h("label", {}, label, h("input", { name, type: "number", min: 0, step: "any", value: stop[name] })),
    );
    const choices = methods.map(({ name }) => h("option", { selected: name === method }, name));
    fields.push(h("label", {}, "Method", h("select", { name: "method" }, choices)));
    this.panel.replaceChildren(
      h("form", { class: "card rules", onsubmit }, fields, h("button", { class: "primary" }, "Resume")),
      fault,
    );
  }

  async #delete() {
    if (await confirmAndDelete([this.feed.job], this.feed.signal)) location.hash = "#/";
  }

  #download(route, name) {
    return download(`jobs/${this.feed.id}${route}`, `${this.feed.id}-${name}`);
  }
}
