// The controls, and the questions that they put to the server. Text from a file is only ever text.

import { Stage } from "./stage.js";

const FITTED = 4e6; // pixels, past which a picture opens at full size, since the rest need not be computed
const element = (id) => document.getElementById(id);
const form = element("choices");
const fields = form.elements;
const stage = new Stage(element("stage"));
const strokes = { inpaint: [], deblur: [] };
const picture = await (await fetch("picture")).json();
let firstFindings = null;
let asked = "";
let pending = 0;

const strength = (step) => Math.round(100 * 2 ** (fields[`${step}-strength`]?.value ?? 0)) / 100;

function question() {
  const choices = { shape: fields.shape.value, best: fields.best.checked };
  for (const { dataset: { step } } of form.querySelectorAll("fieldset")) {
    choices[step] = { on: fields[step].checked, strength: strength(step), strokes: strokes[step] ?? [] };
  }
  for (const name of ["size", "angle", "factor"]) {
    if (fields[name].value && fields[name].validity.valid) choices[name] = Number(fields[name].value);
  }
  const [zero, span] = picture.units;
  const levels = picture.levels ? ["black", "white"].map((name) => (fields[name].value - zero) / span) : [0, 1];
  const factor = choices.upscale.on ? (choices.factor ?? 2) : 1;
  const step = Math.max(Math.floor(factor / stage.zoom / 1.5), 1);
  return { choices, plane: Number(fields.plane.value), window: stage.window, step, levels };
}

// Returns the answer, or nothing if it failed or is no longer wanted.
async function ask(path, body) {
  document.body.ariaBusy = ++pending > 0;
  try {
    const answer = await fetch(path, { method: "POST", body: JSON.stringify(body) });
    if (answer.ok) return new Uint8Array(await answer.arrayBuffer());
    if (answer.status !== 409) element("message").textContent = (await answer.json()).error;
  } catch {
    element("message").textContent = "imrestore view has stopped. Start it again.";
  } finally {
    document.body.ariaBusy = --pending > 0;
  }
}

const parsed = (bytes) => JSON.parse(new TextDecoder().decode(bytes));

async function preview() {
  const now = question();
  const text = JSON.stringify(now);
  if (text === asked) return;
  asked = text;
  const bytes = await ask("preview", now);
  if (!bytes || text !== asked) return;
  const end = bytes.indexOf(10);
  const facts = parsed(bytes.subarray(0, end));
  stage.show(now.window, facts.size, bytes.subarray(end + 1));
  if (facts.command || firstFindings) tell(facts.command ? facts : firstFindings);
  element("command").textContent = facts.command ?? "No step is on.";
  element("config").textContent = facts.config ?? "";
  element("save").disabled = !facts.command;
}

function tell({ found, psf, warnings }) {
  const item = (textContent) => Object.assign(document.createElement("li"), { textContent });
  element("found").replaceChildren(...(found.length ? found : ["nothing wrong"]).map(item));
  element("message").textContent = warnings.join("\n");
  const canvas = Object.assign(element("psf"), { hidden: !psf });
  if (!psf) return;
  const image = new ImageData((canvas.width = psf[0].length), (canvas.height = psf.length));
  image.data.set(psf.flat().flatMap((v) => [v, v, v, 255]));
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function update() {
  for (const input of form.querySelectorAll("[name$=-strength]")) {
    input.nextElementSibling.value = input.ariaValueText = strength(input.name.split("-")[0]);
  }
  fields.plane.nextElementSibling.value = Number(fields.plane.value) + 1;
  fields.angle.parentElement.hidden = fields.shape.value !== "motion" || !Number(fields.size.value);
  const tool = form.querySelector("fieldset:has(legend :checked) [aria-pressed=true]");
  stage.brush = tool && {
    strokes: strokes[tool.parentElement.dataset.mask],
    radius: Number(fields.radius.value),
    erases: tool.dataset.tool === "erase",
  };
  stage.canvas.classList.toggle("painting", Boolean(tool));
  stage.size = picture.sizes[fields.plane.value];
  element("brush-size").hidden = !tool;
  element("divider").value = stage.divider;
  element("zoom").value = `${Math.round(100 * stage.zoom)}%`;
  stage.draw();
  preview();
}

function useTool(button) {
  const pressed = button.ariaPressed === "true";
  if (button.dataset.tool === "clear") strokes[button.parentElement.dataset.mask].length = 0;
  else for (const each of form.querySelectorAll("[aria-pressed]")) each.ariaPressed = each === button && !pressed;
  update();
}

async function save() {
  element("message").textContent = "";
  const bytes = await ask("save", question());
  if (!bytes) return;
  const { output, warnings } = parsed(bytes);
  element("message").textContent = [`Saved as ${output}`, ...warnings].join("\n");
}

// Quick work shows no bar, which would only flicker.
async function watch() {
  const busy = pending > 0 && (await fetch("status").then((answer) => answer.json()).catch(() => null));
  const [done, word] = busy && pending ? busy.status : [0, ""];
  element("status").textContent = word && `${word}…`;
  element("progress").hidden = !word;
  if (done) element("progress").value = done;
  else element("progress").removeAttribute("value");
  setTimeout(watch, 250);
}

function switchFor([step, label]) {
  const fieldset = element("switch").content.firstElementChild.cloneNode(true);
  fieldset.dataset.step = fieldset.querySelector("input").name = step;
  fieldset.querySelector("label").append(label);
  if (step !== "inpaint") {
    const slider = element("strength").content.cloneNode(true);
    slider.querySelector("input").name = `${step}-strength`;
    fieldset.append(slider);
  }
  fieldset.append(element(`controls-${step}`)?.content.cloneNode(true) ?? "");
  return fieldset;
}

form.prepend(...Object.entries(picture.switches).map(switchFor));
for (const place of form.querySelectorAll(".brush")) place.append(element("brush").content.cloneNode(true));
document.title = `${picture.name} · imrestore`;
element("name").textContent = picture.name;
element("planes").hidden = picture.sizes.length < 2;
fields.plane.max = picture.sizes.length - 1;
fields.plane.value = Math.floor(fields.plane.max / 2);
element("levels").hidden = !picture.levels;
picture.levels?.forEach((level, i) => {
  fields[["black", "white"][i]].value = Number((picture.units[0] + picture.units[1] * level).toPrecision(5));
});
stage.size = picture.sizes[fields.plane.value];
stage.fit();
stage.zoomTo(stage.size[0] * stage.size[1] > FITTED ? 1 : Math.min(stage.fitting, Math.max(Math.floor(stage.fitting), 1)));

stage.addEventListener("change", update);
form.addEventListener("input", update);
form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("click", ({ target }) => target.dataset.tool && useTool(target));
element("fit").onclick = () => stage.fit();
element("actual").onclick = () => stage.zoomTo(1);
element("save").onclick = save;
element("divider").oninput = ({ target }) => Object.assign(stage, { divider: Number(target.value) }).draw();
for (const radio of document.getElementsByName("mode")) {
  radio.onchange = () => Object.assign(stage, { mode: radio.value }).draw();
}

watch();
await preview();
const findings = await ask("findings", question());
if (findings) {
  tell((firstFindings = parsed(findings)));
  // It starts from what `fix` would do, unless the user was quicker.
  if (!form.querySelector("legend :checked")) {
    for (const step of ["denoise", "deblur"]) fields[step].checked = firstFindings.steps.includes(step);
  }
}
update();
document.body.dataset.ready = true;
