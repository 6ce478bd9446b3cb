// The chart of each column's held-out error against the median's or the mode's.

import { byId, fromTemplate, percent, spell } from "./dom.js";

const UNITS = { days: " days", seconds: " s" };

export function showQuality(quality, columns) {
  const names = new Set(columns.map(({ name }) => name));
  const later = new Map(quality.later?.map((score) => [score.name, score]));
  const scores = quality.columns.filter(({ name }) => names.has(name));
  scores.sort((a, b) => ratio(a) - ratio(b));
  byId("quality").replaceChildren(...scores.map((score) => row(score, later.get(score.name))));
  byId("quality").hidden = byId("quality-key").hidden = scores.length === 0;
  byId("quality-note").textContent = quality.measured
    ? `Error on cells held out in training. Shorter is better. ${quality.note ?? ""}`
    : quality.note;
}

const ratio = ({ error, baseline }) => (error === baseline ? 1 : error / baseline);

function row({ name, measure, unit, error, baseline }, later) {
  const item = fromTemplate("score");
  item.querySelector(".name").textContent = name;
  const figure = measure === "rmse" ? (value) => spell(value, 3) : percent;
  item.querySelector(".figures").textContent =
    `${measure === "rmse" ? "RMSE" : "wrong"} ${figure(error)} vs ${figure(baseline)}` +
    `${UNITS[unit] ?? ""}${later ? `, later ${figure(later.error)}` : ""}`;
  const longer = Math.max(error, baseline) || 1;
  item.querySelector(".ours").style.width = `${(100 * error) / longer}%`;
  item.querySelector(".theirs").style.width = `${(100 * baseline) / longer}%`;
  return item;
}
