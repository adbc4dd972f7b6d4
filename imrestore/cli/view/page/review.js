// Reviewing a folder: going between its sheet and its pictures, keeping originals, and runs.

import { ask, attempt, counted, element, made } from "./common.js";
import * as controls from "./controls.js";
import * as editor from "./editor.js";
import * as sheet from "./sheet.js";

const POLL = 400; // milliseconds
const dialog = element("confirm");
let isRunning = false;
let isKeeping = false;

const isOpen = () => !element("picture").hidden;
const notice = () => element(isOpen() ? "message" : "notice");
const unrestored = () => [...sheet.cards.values()].filter((card) => !card.has_result);

function open(card = sheet.current) {
  if (!card) return;
  element("sheet").hidden = true;
  element("picture").hidden = false;
  sheet.moveTo(card);
  describe();
  editor.stage.canvas.focus();
  editor.open(`${card.id}/`, sheet.detailed(card));
}

function leaf(offset) {
  const next = sheet.neighbour(offset);
  if (next) open(next);
}

function back() {
  editor.close();
  element("picture").hidden = true;
  element("sheet").hidden = false;
  sheet.moveTo(sheet.visible().includes(sheet.current) ? sheet.current : sheet.visible()[0]);
}

// Brings all that tells of the cards up to date.
function describe() {
  const card = sheet.current;
  const count = sheet.selected().length;
  const waiting = unrestored().length;
  element("start").hidden = !waiting || isRunning;
  element("start").textContent = `Restore ${counted(waiting, "picture")}`;
  for (const button of document.querySelectorAll("[data-action=apply]")) {
    button.disabled = !count || isRunning;
    button.firstChild.textContent = count ? `Apply settings to ${count.toLocaleString("en")} selected ` : "Apply settings to a selection ";
  }
  if (!card || !isOpen()) return;
  const all = sheet.visible();
  element("name").textContent = card.name;
  element("place").textContent = `${all.indexOf(card) + 1} of ${all.length}`;
  element("verdict").dataset.state = element("verdict").textContent = card.state;
  element("summary").textContent = card.summary;
  element("remarks").textContent = sheet.remarksOf(card);
  element("keep").hidden = !(card.has_result && card.can_change) || (card.state === "original kept" && !card.can_undo);
  element("keep").firstChild.textContent = card.can_undo ? "Bring the result back " : "Keep the original ";
  element("select").ariaPressed = Boolean(card.selected);
}

async function keep() {
  const card = sheet.current;
  if (isKeeping || !card) return;
  isKeeping = true;
  notice().textContent = "";
  await attempt(notice(), async () => {
    sheet.revise(await ask(`${card.id}/keep`, {}));
    if (isOpen() && sheet.current === card) open();
  });
  isKeeping = false;
}

function confirmed(question, lines, consequence) {
  dialog.querySelector("h2").textContent = question;
  dialog.querySelector("ul").replaceChildren(...lines.map((line) => made("li", line)));
  dialog.querySelector("p").textContent = consequence;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

async function apply() {
  const cards = sheet.selected();
  const lines = controls.inWords();
  if (isRunning) notice().textContent = "A run is under way. Wait for it, or stop it.";
  else if (!cards.length) notice().textContent = "Select some pictures first, with X or their boxes.";
  else if (!lines.length) notice().textContent = "Switch on a step first. Paint belongs to one picture.";
  else {
    const replaced = cards.filter((card) => card.has_result).length;
    const kept = cards.filter((card) => card.state === "original kept").length;
    const among = kept ? `, ${kept} of them where you kept the original` : "";
    const consequence = `${replaced ? `This replaces ${counted(replaced, "result")}${among}. ` : ""}Your originals stay as they are.`;
    const order = { choices: controls.choices(), ids: cards.map((card) => card.id), slices: editor.isStack() };
    if (await confirmed(`Apply these settings to ${counted(cards.length, "picture")}?`, lines, consequence)) run(order);
  }
}

async function start() {
  const ids = unrestored().map((card) => card.id);
  const consequence = "Each result goes beside its original, with .restored in its name. Your originals stay as they are.";
  if (await confirmed(`Restore ${counted(ids.length, "picture")}?`, [], consequence)) run({ choices: { fix: { on: true } }, ids });
}

function run(order) {
  notice().textContent = "";
  attempt(notice(), async () => {
    showRun({ active: true, total: order.ids.length, done: 0, failed: 0, share: 0 });
    const state = await ask("restore", order).finally(() => (element("run").hidden = true));
    await follow(state);
  });
}

// Shows a run until it ends.
async function follow(state) {
  const changed = new Set();
  isRunning = true;
  try {
    for (;;) {
      for (const { id } of state.cards) changed.add(id);
      sheet.revise(...state.cards);
      showRun(state);
      if (!state.active) break;
      await new Promise((resolve) => setTimeout(resolve, POLL));
      state = await ask(`progress/${state.since}`);
    }
  } finally {
    isRunning = false;
  }
  await sheet.load();
  if (isOpen() && changed.has(sheet.current.id) && !editor.isPreview()) open();
}

function showRun({ active, stopped, total, done, failed, share }) {
  const failures = failed ? ` ${failed.toLocaleString("en")} failed.` : "";
  const stage = active ? (stopped ? "Stopping…" : "Restoring…") : stopped ? "Stopped." : "Finished.";
  element("run").hidden = false;
  element("run-text").textContent = `${stage} ${done.toLocaleString("en")} of ${counted(total, "picture")} done.${failures}`;
  element("run-bar").value = (done + failed + share) / Math.max(total, 1);
  element("run-bar").hidden = element("stop").hidden = !active;
}

const actions = {
  keep,
  apply,
  start,
  back,
  next: () => leaf(1),
  previous: () => leaf(-1),
  select: () => sheet.current && sheet.select([sheet.current], !sheet.current.selected),
  all: sheet.selectAll,
  stop: () => attempt(notice(), () => ask("stop", {})),
};

function actionFor({ key, target, ctrlKey, metaKey, altKey, repeat }) {
  const letter = key.toLowerCase();
  if (ctrlKey || metaKey) return !isOpen() && letter === "a" && "all";
  if (altKey || target.matches("[type=number], select")) return null;
  const once = !repeat && { k: "keep", a: "apply", x: "select" }[letter];
  if (once || !isOpen()) return once;
  const byArrow = !target.matches("input") && { ArrowRight: "next", ArrowLeft: "previous" }[key];
  return byArrow || { n: "next", p: "previous", escape: "back" }[letter];
}

export async function review() {
  document.body.classList.add("folder");
  editor.stage.needsShift = true;
  element("sheet").hidden = false;
  document.addEventListener("click", ({ target }) => actions[target.closest("[data-action]")?.dataset.action]?.());
  document.addEventListener("keydown", (event) => {
    const action = !event.defaultPrevented && !dialog.open && actionFor(event);
    if (!action) return;
    event.preventDefault();
    actions[action]();
  });
  sheet.events.addEventListener("open", () => open());
  sheet.events.addEventListener("change", describe);
  editor.events.addEventListener("saved", ({ detail }) => attempt(notice(), () => sheet.detailed(sheet.cards.get(detail.slice(0, -1)))));
  await attempt(notice(), async () => {
    await sheet.load();
    const state = await ask("progress/0");
    if (state.active) attempt(notice(), () => follow(state)); // the page was loaded again during a run
  });
}
