// A card with a table of named numbers, which can be searched, sorted and downloaded.
import { saveCsv } from "../csv.js";
import { bar, card, h, row, toggle, update } from "../dom.js";
import { count, number } from "../format.js";

const PAGE_ROWS = 200;
const DIGITS = 7;
const NAMES = new Intl.Collator(undefined, { numeric: true }); // so that x[2] comes before x[10]

export class Table {
  #content = { columns: [], rows: [] };
  #order = null;
  #showsAll = false;
  #most = PAGE_ROWS;
  #hiding;
  #search = h("input", { type: "search", placeholder: "Search", oninput: () => this.#drawFromTop() });
  #head = h("tr");
  #body = h("tbody");
  #caption = h("span", { class: "muted caption" });
  #more = h("button", { onclick: () => this.#showMore() }, "Show more");

  /** `hiding` has the `label` of the view without the minor rows, and a function to `describe` so many of them. */
  constructor(title, { style, file, hiding }) {
    this.#hiding = hiding;
    this.#search.ariaLabel = `Search: ${title}`;
    const choose = toggle({ some: hiding.label, all: "All" }, (chosen) => {
      this.#showsAll = chosen === "all";
      this.#drawFromTop();
    });
    const onclick = () => saveCsv([this.#content.columns, ...this.#content.rows.map(({ cells }) => cells)], file);
    const csv = h("button", { class: "download", onclick }, "CSV");
    const tools = h("div", { class: "buttons" }, this.#search, choose, csv);
    const table = h("table", { class: `compact values ${style}` }, h("thead", {}, this.#head), this.#body);
    const foot = h("div", { class: "spread" }, this.#caption, this.#more);
    this.element = card(title, tools, h("div", { class: "scroll" }, table), foot);
    this.element.classList.add("table-card");
  }

  /**
   * Each row has `cells`, which are a name and then numbers or nulls. It may have `isMinor`, and a `note` on its name.
   * The last column also gets bars.
   */
  draw(columns, rows) {
    this.#content = { columns, rows };
    this.#draw();
  }

  #draw() {
    const { columns, rows } = this.#content;
    const wanted = this.#search.value.trim().toLowerCase();
    const matching = wanted ? rows.filter(({ cells }) => cells[0].toLowerCase().includes(wanted)) : rows;
    const listed = this.#sorted(matching.filter(({ isMinor }) => this.#showsAll || !isMinor));
    const shown = listed.slice(0, this.#most);
    const largest = Math.max(...shown.map(({ cells }) => Math.abs(cells.at(-1)))) || 1;
    const line = ({ cells: [name, ...values], note }) => {
      const label = [h("bdi", { title: name }, name), note && h("small", {}, ` ${note}`)];
      return row([label, ...values.map((value) => number(value, DIGITS)), bar(values.at(-1) ?? 0, largest)]);
    };
    update(this.#head, columns.map(this.#heading, this), h("th"));
    update(this.#body, shown.map(line));
    const hidden = matching.length - listed.length;
    const counts = `${count(shown.length)} of ${count(rows.length)}`;
    update(this.#caption, counts, hidden > 0 && `; ${this.#hiding.describe(hidden)} hidden`);
    this.#more.hidden = shown.length === listed.length;
  }

  #heading(title, column) {
    const isSorted = column === this.#order?.column;
    const direction = isSorted && (this.#order.sign > 0 ? "ascending" : "descending");
    const button = h("button", { title, onclick: () => this.#sortBy(column) }, h("bdi", {}, title));
    return h("th", { "aria-sort": direction }, button);
  }

  /** Names go upwards first, and numbers downwards. */
  #sortBy(column) {
    const sign = column === this.#order?.column ? -this.#order.sign : column === 0 ? 1 : -1;
    this.#order = { column, sign };
    this.#drawFromTop();
    this.#head.cells[column].firstChild.focus();
  }

  #sorted(rows) {
    if (!this.#order) return rows;
    const { column, sign } = this.#order;
    const compare = column === 0 ? NAMES.compare : (a, b) => a - b;
    return rows.sort((a, b) => sign * compare(a.cells[column], b.cells[column]));
  }

  #drawFromTop() {
    this.#most = PAGE_ROWS;
    this.#draw();
    this.element.querySelector(".scroll").scrollTop = 0;
  }

  #showMore() {
    this.#most += PAGE_ROWS;
    this.#draw();
  }
}
