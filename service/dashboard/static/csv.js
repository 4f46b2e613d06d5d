// Tables as files for a spreadsheet.
import { save } from "./api.js";

// A spreadsheet takes such text for a formula, a number or a date, even in quotes. After an apostrophe it stays text.
const MISREAD = /^[\s=+\-@.\d']/;
const BYTE_ORDER_MARK = "\ufeff"; // without it, Excel does not read the file as UTF-8

/** A cell is a string, a number, or null for an empty one. */
export function saveCsv(rows, name) {
  const lines = rows.map((cells) => `${cells.map(cellText).join(",")}\r\n`);
  save(new Blob([BYTE_ORDER_MARK, lines.join("")], { type: "text/csv" }), name);
}

function cellText(cell) {
  if (typeof cell !== "string") return cell ?? "";
  return `"${MISREAD.test(cell) ? "'" : ""}${cell.replaceAll('"', '""')}"`;
}
