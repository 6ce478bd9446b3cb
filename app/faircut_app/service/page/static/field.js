// One column of the form: its control, and what the model says of it.

import { element, fromTemplate, percent, spell } from "./dom.js";

const LONGEST_MENU = 50; // past this, typing with suggestions is quicker than a menu
const SHOWN_CATEGORIES = 3;
const WARNINGS = {
  unreadable: "Cannot be read, so it counts as blank",
  unseen_category: "Not seen in training, so not used",
  out_of_range: "Outside the training range",
  empty_column: "Had no value in training",
  not_applicable: "May not apply to this record",
};

let serial = 0;

export class Field {
  constructor(column) {
    this.column = column;
    this.row = fromTemplate("field");
    this.row.classList.add(column.kind);
    this.track = this.row.querySelector(".track");
    this.caption = this.row.querySelector(".caption");
    this.control = controlFor(column);
    this.control.id = `field-${serial++}`;
    this.caption.id = `${this.control.id}-caption`;
    this.control.setAttribute("aria-describedby", this.caption.id);
    this.row.querySelector(".control").append(this.control, ...suggestions(column, this.control));
    this.row.querySelector("label").htmlFor = this.control.id;
    this.row.querySelector("label").textContent = column.name;
    this.row.querySelector(".hint").textContent = hint(column);
  }

  // What to send for this column, or undefined for a gap.
  get value() {
    if (this.control.options) return this.column.categories[this.control.selectedIndex - 1];
    const text = this.control.value.trim();
    if (text === "") return undefined;
    const exact = Number.isFinite(Number(text)) && String(Number(text)) === text;
    return exact && !this.column.categories ? Number(text) : text;
  }

  show({ value, filled, interval, probabilities, draws, warning }) {
    const guess = filled ? spell(value) : "";
    if (this.control.options) this.control.options[0].text = guess || "(blank)";
    else this.control.placeholder = guess;
    this.control.setAttribute("aria-invalid", warning === "unreadable");
    this.row.classList.toggle("filled", filled && this.value === undefined);
    this.row.classList.toggle("warned", warning in WARNINGS);

    const [marks, caption] = probabilities
      ? likeliest(probabilities)
      : withinRange(this.column, value, interval, draws);
    this.track.replaceChildren(...marks);
    this.caption.textContent = this.caption.title = WARNINGS[warning] ?? caption;
  }
}

function controlFor({ categories }) {
  if (categories?.length <= LONGEST_MENU) {
    // The blank choice shows the model's guess, so headings tell it from the category itself.
    const [blank, known] = ["Left blank", "Known"].map((label) => element("optgroup", { label }));
    blank.append(new Option("(blank)", ""));
    known.append(...categories.map((name) => new Option(name)));
    const menu = element("select");
    menu.append(blank, known);
    return menu;
  }
  return element("input", { autocomplete: "off", spellcheck: false, enterKeyHint: "done" });
}

function suggestions({ categories }, control) {
  if (!categories || control.options) return [];
  const list = element("datalist", { id: `${control.id}-suggestions` });
  const fill = () => categories.forEach((name) => list.append(new Option(name)));
  control.setAttribute("list", list.id);
  control.addEventListener("focus", fill, { once: true });
  return [list];
}

function hint({ kind, categories, min, max }) {
  if (kind === "category" && categories.length > 1) return `${categories.length} categories`;
  if (categories || min == null) return kind;
  return min === max ? `always ${spell(min)}` : span(min, max);
}

function span(low, high) {
  const digits = spell(low, 3) === spell(high, 3) ? 9 : 4; // enough to tell the ends apart
  const brief = (end) => spell(end, digits).replace(/T(\d\d:\d\d).*/, " $1");
  return `${brief(low)} to ${brief(high)}`;
}

function likeliest(probabilities) {
  const top = Object.entries(probabilities)
    .sort(([, a], [, b]) => b - a)
    .filter(([, share], rank) => rank === 0 || (rank < SHOWN_CATEGORIES && share >= 0.005));
  const marks = top.map(([, share]) => mark("share", { width: share }));
  return [marks, top.map(([name, share]) => `${name}: ${percent(share)}`).join(" · ")];
}

function withinRange(column, value, interval, draws) {
  const at = place(column, value);
  if (Number.isNaN(at)) return [[], ""];
  const point = mark("point", { left: at });
  if (!interval) return [[point], ""];
  const [low, high] = interval.map((end) => place(column, end));
  const band = mark("interval", { left: low, width: high - low });
  const drawn = draws.map((draw) => place(column, draw)).filter(Number.isFinite);
  return [[band, ...drawn.map((left) => mark("draw", { left })), point], span(...interval)];
}

// Where a value lies in its column's training range, from 0 to 1; NaN if it has no place there.
function place({ kind, min, max }, value) {
  if (min == null || value == null) return NaN;
  const [low, high, at] = [min, max, value].map(MEASURES[kind] ?? Number);
  return low === high ? 0.5 : Math.min(1, Math.max(0, (at - low) / (high - low)));
}

// A date may be a number, as in 20220807.
const moment = (value) => Date.parse(String(value).replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3"));

function seconds(duration) {
  const parts = /^(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?$/.exec(duration);
  if (!parts) return NaN;
  const sum = [86400, 3600, 60, 1].reduce((sum, unit, at) => sum + unit * (parts[at + 2] ?? 0), 0);
  return parts[1] ? -sum : sum;
}

const MEASURES = { date: moment, datetime: moment, duration: seconds };

function mark(className, shares) {
  const node = element("i", { className });
  for (const [side, share] of Object.entries(shares)) node.style[side] = `${100 * share}%`;
  return node;
}
