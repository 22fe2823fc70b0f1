// The player's bar. The playhead lives here, so the server stays read-only and each page has its own.

import { byId, draw } from "./dom.js";

const ARROW_STEP_S = 10;

let journey = null; // what the server last said of it; null on a train
let atS = Math.max(0, Number(new URLSearchParams(location.search).get("at")) || 0);
let paused = new URLSearchParams(location.search).has("paused");
let movedMs = performance.now();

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
  if (toS !== null) atS = Math.max(0, Math.min(journey.duration_s, toS));
}

function togglePause() {
  if (hasEnded()) [atS, paused] = [0, false];
  else paused = !paused;
}

const KEYS = {
  " ": togglePause,
  ArrowLeft: () => seek(atS - ARROW_STEP_S),
  ArrowRight: () => seek(atS + ARROW_STEP_S),
};

byId("pause").addEventListener("click", togglePause);
byId("seek").addEventListener("input", (event) => seek(event.target.valueAsNumber));
byId("previous-event").addEventListener("click", () => seek(journey.previous_event_s ?? 0));
byId("next-event").addEventListener("click", () => seek(journey.next_event_s));
addEventListener("keydown", (event) => {
  if (!journey || !KEYS[event.key] || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
});

function duration(seconds) {
  const [hours, minutes, rest] = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  const two = (number) => String(number).padStart(2, "0");
  return hours ? `${hours}:${two(minutes)}:${two(rest)}` : `${minutes}:${two(rest)}`;
}

export function drawPlayer(player) {
  journey = player ?? null;
  byId("player").hidden = !journey;
  if (!journey) return;
  if (hasEnded()) atS = journey.duration_s;
  Object.assign(byId("seek"), { max: journey.duration_s, value: atS });
  byId("next-event").disabled = journey.next_event_s === null;
  draw(byId("pause").querySelector("use"), [], { href: isPaused() ? "#icon-play" : "#icon-pause" });
  draw(byId("elapsed"), `${duration(atS)} / ${duration(journey.duration_s)}${journey.loading ? "…" : ""}`);
}
