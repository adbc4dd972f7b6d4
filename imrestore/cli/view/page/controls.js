// The switches and sliders of a picture.

import { element } from "./common.js";

export const form = element("choices");
export const fields = form.elements;
let labels = {};

const strength = (step) => Math.round(100 * 2 ** (fields[`${step}-strength`]?.value ?? 0)) / 100;
const stepsOn = () => Object.keys(labels).filter((step) => fields[step].checked);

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

export function build(switches) {
  labels = switches;
  const [automatic, ...others] = Object.entries(switches).map(switchFor);
  element("by-hand").before(automatic);
  element("by-hand").after(...others);
  for (const place of form.querySelectorAll(".brush")) place.append(element("brush").content.cloneNode(true));
  reset();
}

// They start as the `fix` that made the picture's result.
export function reset({ strength = 1, scan = false } = {}) {
  form.reset();
  fields.fix.checked = true;
  fields["fix-strength"].value = Math.log2(strength);
  fields.scan.checked = scan;
  for (const tool of form.querySelectorAll("[aria-pressed]")) tool.ariaPressed = false;
}

// Choosing by hand goes on from the steps that `fix` took, and switching `fix` on ends it.
export function settle(changed, stepsOfFix) {
  const step = changed.closest("legend") && changed.name;
  if (step === "fix" && changed.checked) {
    for (const other of stepsOn()) fields[other].checked = other === "fix";
  } else if (step === "fix" || (step && fields.fix.checked)) {
    fields.fix.checked = false;
    for (const taken of stepsOfFix.filter((name) => ["descreen", "dust", "denoise", "deblur", "unfade"].includes(name))) {
      fields[taken].checked = true;
      fields[`${taken}-strength`].value = fields["fix-strength"].value;
    }
  }
}

export function refresh() {
  for (const input of form.querySelectorAll("[name$=-strength]")) {
    input.nextElementSibling.value = input.ariaValueText = strength(input.name.split("-")[0]);
  }
  fields.angle.parentElement.hidden = fields.shape.value !== "motion" || !Number(fields.size.value);
  fields.best.parentElement.hidden = !(fields.denoise.checked || fields.deblur.checked);
}

export function choices(strokes = {}) {
  const chosen = { shape: fields.shape.value, best: fields.best.checked, scan: fields.scan.checked };
  for (const step of Object.keys(labels)) {
    chosen[step] = { on: fields[step].checked, strength: strength(step), strokes: strokes[step] ?? [] };
  }
  for (const name of ["size", "angle", "factor"]) {
    if (fields[name].value && fields[name].validity.valid) chosen[name] = Number(fields[name].value);
  }
  return chosen;
}

// A line for each step that can be applied to other pictures.
export function inWords() {
  const { scan, shape, size, factor } = choices();
  const details = {
    fix: [scan && "as an old print"],
    deblur: [shape !== "auto" && fields.shape.selectedOptions[0].text.toLowerCase(), size && `${size} pixels`],
    upscale: [`${factor ?? 2} times`],
  };
  return stepsOn()
    .filter((step) => step !== "inpaint")
    .map((step) => [labels[step], ...(details[step] ?? []), strength(step) !== 1 && `strength ${strength(step)}`])
    .map((words) => words.filter(Boolean).join(", "));
}
