// The sheet of a folder's pictures: their order, the selection, and the thumbnails that are in sight.

import { ask, counted, element, made, sentence } from "./common.js";

const AT_ONCE = 3; // thumbnails on their way, which leaves the browser connections for other questions
const FIRST = 100; // cards that are drawn before the first thumbnails have come
const grid = element("cards");
const inSight = new Set();
let loading = 0;
let filter = "";
let anchor = null; // where a range of the selection starts

export const events = new EventTarget(); // "open", and "change" of a card or of the selection
export const cards = new Map(); // by id, in the sheet's order. One that is drawn has a `node`.
export const selected = () => [...cards.values()].filter((card) => card.selected);
export const visible = () => [...cards.values()].filter((card) => !card.hidden);
export const remarksOf = (card) => [card.failure, ...(card.remarks ?? [])].filter(Boolean).map(sentence).join(" ");
export let current = null;

const cardAt = (node) => cards.get(node.closest("[data-id]")?.dataset.id);

const watcher = new IntersectionObserver(
  (changes) => {
    for (const { target, isIntersecting } of changes) inSight[isIntersecting ? "add" : "delete"](target);
    loadThumbnails();
  },
  { root: grid, rootMargin: "150px" },
);

function loadThumbnails() {
  for (const card of [...inSight].map(cardAt)) {
    if (loading >= AT_ONCE) return;
    if (!card || card.asked) continue;
    loading++;
    detailed(card)
      .catch((error) => (element("notice").textContent = error.message))
      .finally(() => {
        loading--;
        loadThumbnails();
        if (!loading) fill();
      });
  }
}

// Puts so many cards on the sheet, or all.
function fill(count = Infinity) {
  for (const card of [...cards.values()].slice(grid.childElementCount, count)) {
    card.node ??= element("card").content.firstElementChild.cloneNode(true);
    card.node.dataset.id = card.id;
    draw(card);
    grid.append(card.node);
    watcher.observe(card.node);
  }
}

// Reads the card's files anew.
export async function detailed(card) {
  const asked = (card.asked = {});
  const details = await ask(`${card.id}/card`);
  if (card.asked === asked) revise(details);
  return details;
}

function draw(card) {
  if (!card.node) return;
  const part = (name) => card.node.querySelector(name);
  card.node.hidden = Boolean(card.hidden);
  card.node.dataset.state = card.state;
  card.node.ariaSelected = part("input").checked = Boolean(card.selected);
  part(".name").textContent = part(".name").title = card.name;
  part(".state").textContent = card.state;
  part(".summary").textContent = card.summary;
  part(".remarks").textContent = remarksOf(card);
  part("p").title = `${card.summary} ${remarksOf(card)}`.trim();
  if (card.thumbnail && part("img").src !== card.thumbnail) part("img").src = card.thumbnail;
}

// A card keeps its place, so that nothing moves under the pointer.
export function revise(...revisions) {
  for (const revision of revisions) {
    const card = cards.get(revision.id);
    if (!card) continue;
    if (!("remarks" in revision)) card.asked = null;
    draw(Object.assign(card, revision));
  }
  changed();
  loadThumbnails();
}

function changed() {
  const counts = Object.groupBy(cards.values(), (card) => card.state);
  for (const button of element("filters").children) {
    const { state } = button.dataset;
    const count = state ? (counts[state]?.length ?? 0) : cards.size;
    button.textContent = state ? `${count.toLocaleString("en")} ${state}` : counted(count, "picture");
    button.hidden = !count && state !== filter;
    button.ariaPressed = state === filter;
  }
  events.dispatchEvent(new Event("change"));
}

// What is hidden is not selected, or a change would reach pictures that cannot be seen.
function show(state) {
  filter = state;
  for (const card of cards.values()) {
    card.hidden = Boolean(state) && card.state !== state;
    card.selected &&= !card.hidden;
    draw(card);
  }
  if (state) fill();
  if (!element("sheet").hidden && (!current || current.hidden)) moveTo(visible()[0]);
  changed();
}

export function select(some, on) {
  for (const card of some) draw(Object.assign(card, { selected: on }));
  changed();
}

export function selectAll() {
  select(visible(), visible().some((card) => !card.selected));
}

export function moveTo(card) {
  if (!card) return;
  if (!card.node) fill();
  if (current) current.node.tabIndex = -1;
  current = card;
  card.node.tabIndex = 0;
  if (!element("sheet").hidden) card.node.focus();
}

export function neighbour(offset) {
  const all = visible();
  return all[all.indexOf(current) + offset];
}

function selectUpTo(card) {
  const all = visible();
  const ends = [Math.max(all.indexOf(anchor ?? current), 0), all.indexOf(card)];
  select(all.slice(Math.min(...ends), Math.max(...ends) + 1), true);
}

function toggle(card) {
  anchor = card;
  select([card], !card.selected);
}

export async function load() {
  const sheet = await ask("sheet");
  const before = new Map(cards);
  cards.clear();
  for (const card of sheet.cards) cards.set(card.id, Object.assign(before.get(card.id) ?? {}, card, { asked: null }));
  grid.replaceChildren();
  fill(before.size ? Infinity : FIRST);
  document.title = `${sheet.name} · imrestore`;
  element("folder").textContent = sheet.name;
  element("filters").replaceChildren(...["", ...sheet.states].map(filterFor));
  tellLeftOut(sheet.left_out);
  tell("failures", `${counted(sheet.failures.length, "picture")} could not be restored`, sheet.failures);
  show(sheet.cards.some((card) => card.state === filter) ? filter : "");
  moveTo(element("sheet").hidden ? current : visible()[0]);
  loadThumbnails();
}

function tellLeftOut(groups) {
  const total = groups.reduce((sum, [, count]) => sum + count, 0);
  const line = ([reason, count, names]) => `${sentence(reason)} ${names.join(", ")}${count > names.length ? ", …" : ""}`;
  tell("left-out", `${counted(total, "file")} left out`, groups.map(line));
}

function tell(id, heading, lines) {
  element(id).hidden = !lines.length;
  element(id).querySelector("summary").textContent = heading;
  element(id).querySelector("ul").replaceChildren(...lines.map((line) => made("li", line)));
}

grid.addEventListener("click", (event) => {
  const card = cardAt(event.target);
  if (!card) return;
  const selects = event.ctrlKey || event.metaKey || event.target.type === "checkbox";
  if (event.shiftKey) selectUpTo(card);
  else if (selects) toggle(card);
  moveTo(card);
  if (!selects && !event.shiftKey) events.dispatchEvent(new Event("open"));
});

grid.addEventListener("keydown", (event) => {
  const columns = getComputedStyle(grid).gridTemplateColumns.split(" ").length;
  const offset = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
  const end = { Home: 0, End: -1 }[event.key];
  if (event.altKey || !current) return;
  if (offset || end !== undefined) {
    const next = offset ? neighbour(offset) : visible().at(end);
    if (next && event.shiftKey) select([current, next], true);
    moveTo(next);
  } else if (event.key === " ") toggle(current);
  else if (event.key === "Enter") events.dispatchEvent(new Event("open"));
  else return;
  event.preventDefault();
});

function filterFor(state) {
  const button = Object.assign(made("button"), { onclick: () => show(state) });
  button.dataset.state = state;
  return button;
}
