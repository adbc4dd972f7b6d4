// One open picture. Beside the original it shows the stored result, or a preview of the controls.

import { ask, attempt, element, isBusy, sentence } from "./common.js";
import * as controls from "./controls.js";
import { Paint } from "./paint.js";
import { Stage } from "./stage.js";

const FITTED = 4e6; // pixels, past which a preview opens at full size, since the rest need not be computed
const { form, fields } = controls;
const shown = element("shown").elements;
const message = element("message");
const paints = new Map(); // by picture, so that leafing through a folder loses no stroke
export const stage = new Stage(element("stage"));
export const events = new EventTarget(); // "saved"

let picture = null; // what the server tells of it, with its `address`, `paint` and `stepsOfFix`
let wanted = new AbortController();
let asked = "";

export const isPreview = () => shown.source.value === "preview";
export const isStack = () => Boolean(picture) && picture.sizes.length > 1;

function question() {
  const choices = controls.choices(picture.paint.strokes);
  const [zero, span] = picture.units;
  const levels = picture.levels ? ["black", "white"].map((name) => (shown[name].value - zero) / span) : [0, 1];
  const enlarged = choices.upscale.on ? (choices.factor ?? 2) : 1;
  const step = Math.max(Math.floor((isPreview() ? enlarged : picture.zoom) / stage.zoom / 1.5), 1);
  return { choices, plane: Number(shown.plane.value), window: stage.window, step, levels };
}

function newSignal() {
  wanted.abort();
  wanted = new AbortController();
  return wanted.signal;
}

async function load(path) {
  const now = question();
  const text = path + JSON.stringify(now);
  if (text === asked) return;
  asked = text;
  const facts = await ask(picture.address + path, now, newSignal());
  stage.paintIsWet = Boolean(stage.canvas.onpointermove);
  stage.show(now.window, facts.size, facts.pixels);
  if (path === "preview") tell(facts, now.choices);
}

function tell({ summary, psf, warnings = [], steps, command, config }, choices) {
  if (choices.fix.on) picture.stepsOfFix = steps;
  element("found").textContent = summary ?? "No step is on.";
  element("command").textContent = command ?? "No step is on.";
  element("config").textContent = config ?? "";
  element("save").disabled = !command;
  message.textContent = warnings.map(sentence).join("\n");
  const canvas = Object.assign(element("psf"), { hidden: !psf });
  if (!psf) return;
  const image = new ImageData((canvas.width = psf[0].length), (canvas.height = psf.length));
  image.data.set(psf.flat().flatMap((v) => [v, v, v, 255]));
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function layOut() {
  controls.refresh();
  const tool = form.querySelector("fieldset:has(legend :checked) [aria-pressed=true]");
  stage.brush = tool && {
    paint: picture.paint,
    layer: tool.parentElement.dataset.mask,
    radius: Number(fields.radius.value),
    erases: tool.dataset.tool === "erase",
  };
  stage.canvas.classList.toggle("painting", Boolean(tool));
  stage.size = picture.sizes[shown.plane.value];
  const hasTwoSides = isPreview() || picture.compares;
  stage.mode = hasTwoSides ? element("modes").elements.mode.value : "after";
  shown.plane.nextElementSibling.value = Number(shown.plane.value) + 1;
  element("brush-size").hidden = !tool;
  element("previewed").hidden = element("save").hidden = element("repeat").hidden = !isPreview();
  element("modes").hidden = !hasTwoSides;
  element("divider").style.visibility = element("sides").style.visibility = stage.mode === "split" ? "" : "hidden";
  element("divider").value = stage.divider;
  element("right-side").textContent = isPreview() ? "Preview" : "Result";
  element("zoom").value = `${Math.round(100 * stage.zoom)}%`;
  stage.draw();
}

function update() {
  if (!picture) return;
  layOut();
  return attempt(message, () => load(isPreview() ? "preview" : "stored"));
}

function frame() {
  stage.fit();
  const isLarge = isPreview() && stage.size[0] * stage.size[1] > FITTED;
  stage.zoomTo(isLarge ? 1 : Math.min(stage.fitting, Math.max(Math.floor(stage.fitting), 1)));
}

function startPreview() {
  if (isPreview()) return;
  shown.source.value = "preview";
  if (stage.zoom <= stage.fitting) frame();
}

function useTool(button) {
  const pressed = button.ariaPressed === "true";
  if (button.dataset.tool === "clear") picture.paint.clear(button.parentElement.dataset.mask);
  else {
    for (const each of form.querySelectorAll("[aria-pressed]")) each.ariaPressed = each === button && !pressed;
    if (!pressed) element("modes").elements.mode.value = "after"; // or half of the repairs would not show
  }
  update();
}

async function save() {
  message.textContent = "";
  const { address } = picture;
  const { output, warnings } = await ask(`${address}save`, question());
  events.dispatchEvent(new CustomEvent("saved", { detail: address }));
  if (picture?.address === address) message.textContent = [`Saved as ${output}`, ...warnings.map(sentence)].join("\n");
}

// Quick work shows no bar, which would only flicker.
async function watch() {
  const busy = picture && isBusy() && (await ask("status").catch(() => null));
  const [done, word] = busy && isBusy() ? busy.status : [0, ""];
  element("status").textContent = word && `${word}…`;
  element("progress").hidden = !word;
  if (done) element("progress").value = done;
  else element("progress").removeAttribute("value");
  setTimeout(watch, 250);
}

export function close() {
  picture = null;
  asked = message.textContent = "";
  stage.clear();
  return newSignal();
}

// The address is empty for a lone picture. Of a folder's, `state` gives a promise of the card.
export function open(address, state = { has_result: false, can_change: true }) {
  const signal = close();
  form.inert = true;
  return attempt(message, async () => {
    const [about, card] = await Promise.all([ask(`${address}picture`, null, signal), state]);
    if (signal.aborted) return;
    if (!paints.has(address)) paints.set(address, new Paint());
    controls.reset(about.fix);
    form.inert = false;
    form.hidden = !card.can_change;
    shown.source.value = card.has_result || !card.can_change ? "stored" : "preview";
    element("sources").hidden = !(card.has_result && card.can_change);
    element("found").textContent = "Looking…";
    element("psf").hidden = true;
    element("planes").hidden = about.sizes.length < 2;
    shown.plane.max = about.sizes.length - 1;
    shown.plane.value = Math.floor(shown.plane.max / 2);
    element("levels").hidden = !about.levels;
    about.levels?.forEach((level, i) => {
      shown[["black", "white"][i]].value = Number((about.units[0] + about.units[1] * level).toPrecision(5));
    });
    stage.size = about.sizes[shown.plane.value];
    stage.orientation = about.orientation;
    frame();
    picture = { ...about, address, paint: paints.get(address), stepsOfFix: about.fix?.steps ?? [] };
    layOut();
    if (isPreview()) await load("stored"); // which is there at once
    await update();
  });
}

// Ctrl-Z undoes a stroke, and Ctrl-Shift-Z or Ctrl-Y does it again. A box of numbers has its own undo.
function undo(event) {
  const key = event.key.toLowerCase();
  if (!picture || !(event.ctrlKey || event.metaKey) || !["z", "y"].includes(key) || event.target.type === "number") return;
  event.preventDefault();
  if (key === "y" || event.shiftKey) picture.paint.redo();
  else picture.paint.undo();
  update();
}

stage.addEventListener("change", update);
document.addEventListener("keydown", undo);
form.addEventListener("input", ({ target }) => {
  controls.settle(target, picture.stepsOfFix);
  startPreview();
  const brush = form.querySelector("[data-mask=inpaint] [data-tool=paint]");
  if (target === fields.inpaint && target.checked && brush.ariaPressed !== "true") useTool(brush);
  else update();
});
form.addEventListener("click", ({ target }) => target.dataset.tool && useTool(target));
for (const id of ["shown", "modes"]) element(id).addEventListener("input", update);
for (const each of document.querySelectorAll("#picture form")) each.onsubmit = (event) => event.preventDefault();
element("fit").onclick = () => stage.fit();
element("actual").onclick = () => stage.zoomTo(1);
element("save").onclick = () => attempt(message, save);
element("divider").oninput = ({ target }) => Object.assign(stage, { divider: Number(target.value) }).draw();
watch();
