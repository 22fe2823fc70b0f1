// The player's bar. The playhead lives here, so the server stays read-only and each page has its own.

import { byId, draw, node } from "./dom.js";
import { tolerating } from "./settings.js";
import { currentLanguage, hasText, text } from "./texts.js";

const ARROW_STEP_S = 10;
// Events that begin this close together are one stop for the previous and next buttons.
const SAME_MOMENT_S = 0.5;
// Presses this close together go on from the last jump, however far the journey has played since.
const PRESSES_MS = 2000;
// Where a reload finds the place again.
const KEPT = "chainage.player";

const query = new URLSearchParams(location.search);
const isReload = performance.getEntriesByType("navigation")[0]?.type === "reload";
const kept = {};
if (isReload) tolerating(() => Object.assign(kept, JSON.parse(sessionStorage.getItem(KEPT))));

let journey = null; // what the server last said of it; null on a train
let atS = kept.atS ?? Math.max(0, Number(query.get("at")) || 0);
let paused = kept.paused ?? query.has("paused");
let movedMs = performance.now();
let jump = null; // the last event that was jumped to, until the next seek: its index, time and when
let listed = null; // what the marks and the list were drawn from
byId("rate").value = kept.rate ?? 1;

const hasEnded = () => !journey.loading && atS >= journey.duration_s;

export const isPaused = () => journey !== null && (paused || hasEnded());

/** Move the playhead on, and give it as a parameter for the server. */
export function playhead() {
  const nowMs = performance.now();
  if (journey && !paused && atS < journey.duration_s) {
    atS = Math.min(journey.duration_s, atS + (byId("rate").value * (nowMs - movedMs)) / 1000);
  }
  movedMs = nowMs;
  return { at: atS };
}

function seek(toS) {
  [atS, jump, movedMs] = [Math.max(0, Math.min(journey.duration_s, toS)), null, performance.now()];
}

function jumpTo(index) {
  seek(journey.events[index]?.at_s ?? 0);
  jump = { index, atS, ms: performance.now() };
}

const firstAfter = (fromS) => journey.events.findIndex((event) => event.at_s > fromS + SAME_MOMENT_S);

/** Of the events that begin together with this one, the first. The server puts the gravest first. */
function firstWith(index) {
  return journey.events.findIndex((event) => event.at_s >= journey.events[index]?.at_s - SAME_MOMENT_S);
}

/** The event that was jumped to, for as long as the playhead has met no other since. */
function held() {
  const next = jump && journey.events[firstAfter(jump.atS)];
  return jump && !(next?.at_s <= atS) ? jump : null;
}

function previousEvent() {
  const fromS = (jump && performance.now() - jump.ms < PRESSES_MS ? jump : held())?.atS ?? atS;
  jumpTo(firstWith(journey.events.findLastIndex((event) => event.at_s < fromS - SAME_MOMENT_S)));
}

function nextEvent() {
  const index = held() ? firstAfter(jump.atS) : journey.events.findIndex((event) => event.at_s > atS);
  if (index >= 0) jumpTo(index);
}

function togglePause() {
  if (hasEnded()) [atS, paused, jump] = [0, false, null];
  else paused = !paused;
}

// Each key, the controls that have their own use for it, and what it does elsewhere.
const KEYS = {
  " ": ["button, select", togglePause],
  ArrowLeft: ["select", () => seek(atS - ARROW_STEP_S)],
  ArrowRight: ["select", () => seek(atS + ARROW_STEP_S)],
};

byId("pause").addEventListener("click", togglePause);
byId("seek").addEventListener("input", (event) => seek(event.target.valueAsNumber));
byId("previous-event").addEventListener("click", previousEvent);
byId("next-event").addEventListener("click", nextEvent);
byId("events").addEventListener("change", (event) => jumpTo(Number(event.target.value)));
byId("marks").addEventListener("click", ({ target }) => target.dataset.index && jumpTo(Number(target.dataset.index)));
addEventListener("keydown", (event) => {
  const [owners, act] = KEYS[event.key] ?? [];
  if (!journey || !act || event.altKey || event.target.closest?.(owners)) return;
  event.preventDefault();
  act();
});
addEventListener("pagehide", () => {
  if (journey) tolerating(() => sessionStorage.setItem(KEPT, JSON.stringify({ atS, paused, rate: byId("rate").value })));
});

function duration(seconds) {
  const [hours, minutes, rest] = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const two = (number) => String(number).padStart(2, "0");
  return hours ? `${hours}:${two(minutes)}:${two(rest)}` : `${minutes}:${two(rest)}`;
}

// The display's own words for the states that are not named as an alarm, a mode or a status is.
const TEXT_KEYS = {
  "gnss none": "mode.blind",
  "gnss rejected": "caution.gnss_rejected",
  "loop fault": "fault.loop_fault",
  "frames gap": "cover.title",
  "frames restart": "player.restart",
  "override granted": "entry.override",
  "supervision unrecorded": "note.record_damaged",
};

/** In English the report's words, and in another language the display's. */
function nameOf({ state: [lane, value], text: words }) {
  const keys = ["mode", "status", "fault", "caution", "note"].map((group) => `${group}.${value}`);
  const key = [TEXT_KEYS[`${lane} ${value}`], ...keys].find(hasText);
  return currentLanguage() === "en" || !key ? words : text(key);
}

function drawEvents() {
  const { events, duration_s: durationS } = journey;
  const wanted = JSON.stringify([events, durationS, currentLanguage()]);
  if (listed !== wanted) {
    listed = wanted;
    const names = events.map((event) => `${duration(event.at_s)} ${nameOf(event)}`);
    const options = names.map((name, index) => node("option", { value: index }, name));
    draw(byId("events"), [node("option", { value: -1 }, `${text("player.events")}: ${events.length}`), options]);
    const marks = events.map(({ at_s: markS, weight }, index) => {
      const x = `${(100 * markS) / (durationS || 1)}%`;
      const mark = { x1: x, x2: x, y1: weight === "grave" ? "0" : "40%", y2: "100%", class: weight, "data-index": index };
      return node("line", mark, [node("title", {}, names[index])]);
    });
    draw(byId("marks"), marks);
  }
  const current = String(held()?.index ?? firstWith(events.findLastIndex((event) => event.at_s <= atS)));
  // Only on a change, and not under the hand of someone who is choosing from the list.
  const isChoosing = CSS.supports("selector(:open)") && byId("events").matches(":open");
  if (!isChoosing && byId("events").value !== current) byId("events").value = current;
  byId("next-event").disabled = !events.some((event) => event.at_s > (held() ? jump.atS + SAME_MOMENT_S : atS));
}

export function drawPlayer(player) {
  journey = player ?? null;
  byId("player").hidden = !journey;
  if (!journey) return;
  if (hasEnded()) atS = journey.duration_s;
  Object.assign(byId("seek"), { max: journey.duration_s, value: atS });
  drawEvents();
  draw(byId("pause").querySelector("use"), [], { href: isPaused() ? "#icon-play" : "#icon-pause" });
  draw(byId("elapsed"), `${duration(atS)} / ${duration(journey.duration_s)}${journey.loading ? "…" : ""}`);
}
