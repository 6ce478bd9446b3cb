// The form made from a model's columns. Of a wide model, it shows those that a search finds.

import { byId, count } from "./dom.js";
import { showDraws } from "./draws.js";
import { Field } from "./field.js";
import { showQuality } from "./quality.js";

const FIRST_FIELDS = 24;
const MORE_FIELDS = 100;
const LEVEL = 0.9;
const DRAWS = 8;

export class RecordForm {
  #fields = new Map(); // by column name, made when first shown
  #limit = FIRST_FIELDS;
  #answer = null;
  #shown = [];

  constructor(model) {
    this.model = model;
    this.hasDraws = model.uncertainty;
    byId("legend").textContent = model.uncertainty
      ? `Bands are ${100 * LEVEL}% intervals within each column's range. Dots are draws.`
      : `Preset ${model.preset} gives no intervals. Marks lie within each column's range.`;
    byId("find").value = "";
    byId("find").hidden = model.columns.length <= FIRST_FIELDS;
    this.layOut();
  }

  get request() {
    const cells = [...this.#fields].map(([name, field]) => [name, field.value]);
    return {
      record: Object.fromEntries(cells.filter(([, value]) => value !== undefined)),
      ...(this.model.uncertainty && { interval: LEVEL }),
      ...(this.hasDraws && { draws: DRAWS, balanced: true }),
      probabilities: true,
      invalid: "impute",
    };
  }

  clear() {
    for (const field of this.#fields.values()) field.control.value = "";
  }

  // Carry over what was typed for an earlier version of the same model.
  inherit(earlier) {
    for (const column of this.model.columns) {
      const typed = earlier.#fields.get(column.name)?.control.value;
      if (!typed) continue;
      const { control } = this.#field(column);
      control.value = typed;
      if (control.selectedIndex < 0) control.value = ""; // that category is gone
    }
  }

  showMore() {
    const first = this.#limit;
    this.#limit += MORE_FIELDS;
    this.layOut();
    byId("fields").children[first]?.querySelector("input, select").focus();
  }

  layOut() {
    const wanted = byId("find").value.trim().toLowerCase();
    const found = this.model.columns.filter(({ name }) => name.toLowerCase().includes(wanted));
    const shown = (this.#shown = found.slice(0, this.#limit));
    byId("fields").replaceChildren(...shown.map((column) => this.#field(column).row));
    const rest = found.length - shown.length;
    byId("more").hidden = rest === 0;
    byId("more").textContent = `Show more (${count(rest, "column")} left)`;
    showQuality(this.model.quality, found);
    if (this.#answer) this.show(this.#answer);
  }

  show(answer) {
    this.#answer = answer;
    // Maps, because a column may be called "constructor".
    const [values, intervals, probabilities] = ["record", "intervals", "probabilities"].map(
      (key) => new Map(Object.entries(answer[key] ?? {})),
    );
    const warnings = new Map(answer.warnings?.map(({ column, code }) => [column, code]));
    const draws = (answer.draws ?? []).map((draw) => new Map(Object.entries(draw)));
    const imputed = new Set(answer.imputed);
    for (const [name, field] of this.#fields) {
      field.show({
        value: values.get(name),
        filled: imputed.has(name),
        interval: intervals.get(name),
        probabilities: probabilities.get(name),
        draws: draws.map((draw) => draw.get(name)),
        warning: warnings.get(name),
      });
    }
    showDraws(this.#shown, values, draws);
    const all = count(this.model.columns.length, "column");
    byId("status").textContent = `Filled ${imputed.size.toLocaleString("en")} of ${all}`;
  }

  #field(column) {
    if (!this.#fields.has(column.name)) this.#fields.set(column.name, new Field(column));
    return this.#fields.get(column.name);
  }
}
