// Chooses what the page shows, and joins its parts to the service.

import * as api from "./api.js";
import { copyCurl, showCurl } from "./curl.js";
import { byId, count } from "./dom.js";
import { fillFile, onFile, resetFile } from "./file.js";
import { RecordForm } from "./record.js";

const RETRY_MS = 2000;

let form = null;
let retry = null;
let latest = 0; // only the newest request may change the page

function show(view) {
  for (const id of ["locked", "empty", "model"]) byId(id).hidden = id !== view;
  byId("picker").hidden = view !== "model";
  if (view !== "model") byId("trouble").hidden = true; // a model's is cleared by its next answer
}

function startSoon() {
  clearTimeout(retry);
  retry = setTimeout(start, RETRY_MS);
}

function report(error) {
  if (error.status === 401) {
    byId("key-refused").hidden = !api.hasKey();
    api.forgetKey();
    show("locked");
    byId("key").select();
    return;
  }
  byId("trouble").textContent = error.message;
  byId("trouble").hidden = false;
  startSoon(); // the service may come back, or the model may have changed
}

// Run `ask`, then `use` its answer unless a later request has begun.
async function newest(ask, use) {
  const turn = ++latest;
  try {
    const answer = await ask();
    if (turn === latest) use(answer);
  } catch (error) {
    if (turn === latest) report(error);
  }
}

function start() {
  clearTimeout(retry);
  newest(api.listModels, (models) => {
    const names = models.map(({ name }) => name);
    if (names.length === 0) {
      show("empty");
      return startSoon();
    }
    byId("models").replaceChildren(...names.map((name) => new Option(name, name)));
    const asked = new URLSearchParams(location.search).get("model");
    byId("models").value = names.includes(asked) ? asked : names[0];
    newest(() => api.describe(byId("models").value), open);
  });
}

function open(model) {
  const earlier = form;
  if (model.name !== earlier?.model.name || model.version !== earlier.model.version) {
    form = new RecordForm(model);
    if (model.name === earlier?.model.name) form.inherit(earlier);
    document.title = `${model.name} · faircut`;
    byId("facts").textContent = facts(model);
    resetFile();
  }
  show("model");
  fill();
}

function facts({ rows, columns, preset, size, version }) {
  const bytes = size < 1e6 ? `${Math.round(size / 1e3) || 1} kB` : `${(size / 1e6).toFixed(1)} MB`;
  const table = `Trained on ${count(rows, "row")} of ${count(columns.length, "column")}`;
  const brief = [`preset ${preset}`, bytes, `version ${version}`];
  return [table, ...brief.map((fact) => fact.replace(" ", "\u00a0"))].join(" · ");
}

function fill() {
  const { model, request } = form;
  showCurl(model.name, request);
  newest(
    () => api.impute(model.name, request).catch(withoutDraws),
    (answer) => {
      byId("trouble").hidden = true;
      form.show(answer);
      if (answer.model.version !== model.version) startSoon();
    },
  );
}

// A service's limits may leave no room for draws.
function withoutDraws(error) {
  if (error.status !== 413 || !form.hasDraws) throw error;
  form.hasDraws = false;
  fill(); // this is now the newest request, so the refused one's outcome is dropped
}

const on = (id, event, handle) => byId(id).addEventListener(event, handle);

on("locked", "submit", (event) => {
  event.preventDefault();
  api.keepKey(byId("key").value.trim());
  start();
});
on("models", "change", ({ target }) => {
  history.replaceState(null, "", `?${new URLSearchParams({ model: target.value })}`);
  start();
});
on("fields", "input", fill);
on("clear", "click", () => {
  form.clear();
  fill();
});
on("find", "input", () => form.layOut());
on("more", "click", () => form.showMore());
on("copy", "click", copyCurl);
onFile((file) => form && fillFile(form.model.name, file));
start();
