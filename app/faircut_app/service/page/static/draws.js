// The table of a record's draws, under its single best guess.

import { byId, element, spell } from "./dom.js";

// `values` and each of `draws` map a column's name to its cell.
export function showDraws(columns, values, draws) {
  const names = columns.map(({ name }) => name).filter((name) => draws[0]?.has(name));
  byId("draws-card").hidden = names.length === 0;
  const head = element("thead");
  head.insertRow().append(element("td"), ...names.map((name) => heading("col", name)));
  const body = element("tbody");
  const rows = [["Best guess", values], ...draws.map((draw, at) => [`Draw ${at + 1}`, draw])];
  for (const [title, cells] of rows) {
    const texts = names.map((name) => (cells.get(name) == null ? "–" : spell(cells.get(name))));
    body.insertRow().append(heading("row", title), ...texts.map(cell));
  }
  byId("draws").replaceChildren(head, body);
}

const heading = (scope, text) => element("th", { scope, textContent: text, title: text });
const cell = (text) => element("td", { textContent: text, title: text });
