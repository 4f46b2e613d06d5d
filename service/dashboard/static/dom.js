// Build elements. Strings become text nodes, so nothing that a user wrote is ever parsed as HTML.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter((child) => child !== false && child != null));
  return element;
}

export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * Replace only the children that differ, so that a refresh keeps the reader's selection and focus.
 * Any scrolling box inside keeps its position.
 */
export function update(parent, ...children) {
  const fresh = [...h("div", {}, ...children).childNodes];
  const stale = [...parent.childNodes];
  const boxes = () => [...parent.querySelectorAll(".scroll")];
  const positions = boxes().map((box) => [box.scrollLeft, box.scrollTop]);
  if (fresh.length !== stale.length) parent.replaceChildren(...fresh);
  else fresh.forEach((node, index) => node.isEqualNode(stale[index]) || stale[index].replaceWith(node));
  boxes().forEach((box, index) => positions[index] && box.scrollTo(...positions[index]));
}

export const card = (title, tools, ...body) =>
  h("section", { class: "card" }, h("div", { class: "card-head" }, h("h2", {}, title), tools), ...body);

export const badge = (status) => h("span", { class: "badge", "data-status": status }, status.replace("_", " "));

export const notice = (text, tone = "bad") => h("p", { class: `notice ${tone}`, role: "alert" }, text);

export function headings(titles) {
  const cells = titles.map((title) => h("th", {}, title));
  return h("thead", {}, h("tr", {}, cells));
}

/** A table's row. On a narrow screen, a "stacking" table has no headings, and shows these titles beside the cells. */
export function row(contents, titles = []) {
  const cells = contents.map((content, index) => h("td", { "data-title": titles[index] }, content));
  return h("tr", {}, cells);
}

/** A bar for a number that is written beside it. */
export const bar = (value, largest) =>
  h("progress", { class: value < 0 && "negative", max: largest, value: Math.abs(value), "aria-hidden": "true" });

/** A row of buttons of which one is pressed. `choices` maps values to labels; the first starts pressed. */
export function toggle(choices, onChoose) {
  const buttons = Object.entries(choices).map(([value, label], index) => {
    const onclick = (event) => {
      for (const button of buttons) button.ariaPressed = button === event.currentTarget;
      onChoose(value);
    };
    return h("button", { "aria-pressed": String(index === 0), onclick }, label);
  });
  return h("span", { class: "toggle" }, buttons);
}
