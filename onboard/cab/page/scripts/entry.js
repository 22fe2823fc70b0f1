// What the driver enters at a standstill. Nothing is sent before it has been read back and confirmed.

import { byId, draw, fitWords, node, words } from "./dom.js";
import { grouped, text } from "./texts.js";

const KEYPAD = [..."7894561230", "⌫"];
const MOST_DIGITS = 6;
// Confirm lies where Next was, and a double tap must not press it.
const READ_MS = 700;
const TRAIN_FIGURES = ["length_m", "mass_t", "percentage"];

let choices = null; // what the server offers
let screen = null; // a function that describes the open screen
let nextStop = null;
let actions = [];
let pressedMs = 0;

function button(label, action, attributes = {}) {
  actions.push(action);
  return node("button", { ...attributes, "data-action": actions.length - 1, disabled: action ? undefined : "" }, [words(label)]);
}

const go = (next) => () => (screen = next);

function sheet(title, body, last) {
  const back = button(text(screen === menu ? "entry.close" : "entry.back"), go(screen === menu ? null : menu));
  return [node("h2", {}, title), node("div", { class: "body" }, body), node("div", { class: "row" }, [back, last])];
}

const stopName = ({ kind, name }) => [text(`kind.${kind}`), name].filter(Boolean).join(" ");

function menu() {
  const stop = nextStop?.distance_m <= choices.override[1] ? nextStop : null;
  const offers = {
    train: choices.trains.length && list("train", choices.trains.map((train) => [train.name, trainForm(train)])),
    route: choices.routes.length && list("route", choices.routes.map((name) => [name, check({ entry: "route", name }, [name])])),
    cab: list("cab", ["a", "b"].map((cab) => [cab.toUpperCase(), check({ entry: "cab", cab }, [cab.toUpperCase()])])),
    saved_position: choices.saved_position && checkPosition(choices.saved_position),
    position: positionForm(),
    override: stop && checkOverride(stop),
  };
  return sheet(text("entry.title"), Object.entries(offers).map(([key, next]) => button(text(`entry.${key}`), next && go(next))));
}

const list = (key, rows) => () => sheet(text(`entry.${key}`), rows.map(([label, next]) => button(label, go(next))));

/** Whole numbers, typed on a keypad: a cab's screen has no keyboard. `next` is null until they do. */
function form(title, values, next) {
  let [field] = Object.keys(values);
  let fresh = true;
  const press = (key) => () => {
    const digits = fresh ? "" : values[field];
    values[field] = key === "⌫" ? values[field].slice(0, -1) : (digits + key).slice(0, MOST_DIGITS);
    fresh = false;
  };
  const row = (key) =>
    button(`${text(`entry.${key}`)}: ${values[key]}`, () => ([field, fresh] = [key, true]), { class: key === field ? "chosen" : undefined });
  return () => {
    const following = next(values);
    const keypad = node("div", { class: "keypad" }, KEYPAD.map((key) => button(key, press(key))));
    const body = [node("div", { class: "fields" }, Object.keys(values).map(row)), keypad];
    return sheet(title, body, button(text("entry.next"), following && go(following)));
  };
}

function trainForm(train) {
  // Only a train whose brakes are given as a percentage can be given another.
  const keys = TRAIN_FIGURES.filter((key) => key !== "percentage" || train.percentage);
  return form(train.name, Object.fromEntries(keys.map((key) => [key, String(train[key] ?? "")])), (values) => {
    if (keys.some((key) => values[key] === "" && train[key])) return null;
    const given = keys.filter((key) => values[key] !== "");
    const entry = { entry: "train", name: train.name, ...Object.fromEntries(given.map((key) => [key, Number(values[key])])) };
    return check(entry, [train.name, ...given.map((key) => `${text(`entry.${key}`)}: ${values[key]}`)]);
  });
}

function positionForm() {
  return form(text("entry.position"), { km: "", metres: "" }, ({ km, metres }) => {
    if (km === "" || metres === "" || Number(metres) > 999) return null;
    const place = { coordinate_m: 1000 * Number(km) + Number(metres) };
    return list("facing", [1, -1, null].map((facing) => [facingWords(facing), checkPosition({ ...place, facing })]));
  });
}

const facingWords = (facing) => text({ 1: "place.rising", "-1": "place.falling" }[facing] ?? "entry.not_known");

function checkPosition({ line, coordinate_m, facing }) {
  const lines = [line && text("place.line", { line }), `${grouped(Math.round(coordinate_m))} ${text("unit.m")}`];
  return check({ entry: "position", line, coordinate_m, facing }, [...lines, `${text("entry.facing")}: ${facingWords(facing)}`]);
}

function checkOverride(stop) {
  const [kmh, metres, seconds] = choices.override;
  const lines = [stopName(stop), text("entry.authority"), text("entry.bounds", { kmh, metres, seconds })];
  return check({ entry: "override", kind: stop.kind, name: stop.name }, lines);
}

const told = (title, lines, last) => sheet(title, lines.filter(Boolean).map((line) => node("p", {}, line)), last);

const check = (entry, lines) => () =>
  told(text(`entry.${entry.entry}`), lines, button(text("entry.confirm"), performance.now() - pressedMs > READ_MS && (() => send(entry)), { id: "confirm" }));

async function ask(options) {
  const answer = await fetch("entry", options).then((response) => response.json()).catch(() => null);
  return answer ?? { error: text("cause.no_server") };
}

async function send(entry) {
  screen = () => told(text("entry.sending"), []);
  const { error, saved } = await ask({ method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(entry) });
  screen = () => told(text(error ? "entry.refused" : "entry.done"), [error, !error && !saved && text("entry.unsaved")]);
}

function redraw() {
  byId("entry").hidden = !screen;
  actions = [];
  draw(byId("entry"), screen ? screen() : []);
  fitWords();
}

byId("enter").addEventListener("click", async () => {
  const answer = await ask();
  choices = answer.error ? choices : answer;
  screen = answer.error ? null : menu;
  redraw();
});
byId("entry").addEventListener("click", (event) => {
  const action = actions[event.target.closest("[data-action]")?.dataset.action];
  if (!action) return;
  pressedMs = performance.now();
  action();
  redraw();
});

/** The panel closes as soon as the train moves, or there is nothing fresh to show. */
export function drawEntry(isOffered, { position, supervision }) {
  const stands = position?.speed_mps === 0 || (position?.mode === "init" && position.speed_mps === null);
  byId("enter").hidden = !isOffered;
  byId("enter").disabled = !stands;
  nextStop = supervision?.next_stop ?? null;
  if (!stands) screen = null;
  redraw();
}
