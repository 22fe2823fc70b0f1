// Where the train is: kilometre and picket, the interval, and what the position rests on.

import { byId, draw, figure, icon, node, words } from "./dom.js";
import { known } from "./picture.js";
import { grouped, text } from "./texts.js";

const SOURCES = {
  gnss: ["satellite", "quiet"],
  blind: ["wheel", "caution"],
  init: ["unknown", "void"],
  lost: ["fault", "urgent"],
};

export function drawSource({ position }) {
  const mode = Object.hasOwn(SOURCES, position.mode) ? position.mode : "lost";
  const [sign, look] = SOURCES[mode];
  draw(byId("source"), [icon(sign), words(text(`mode.${mode}`))], { class: look });
}

export function drawPlace({ position }) {
  const { mode, coordinate_m: atM, min_m: minM, max_m: maxM } = position;
  // A coordinate without its interval is a guess, and a guess is not shown.
  const placed = (mode === "gnss" || mode === "blind") && [atM, minM, maxM].every(known);
  const digits = (value) => (placed && known(value) ? grouped(value) : "?");
  const metres = (value) => `${value}\u00a0${text("unit.m")}`;
  const plusMinus = placed ? Math.ceil(Math.max(maxM - atM, atM - minM)) : null;
  draw(byId("place"), [
    node("div", {}, [
      node("b", { id: "km" }, digits(position.km)),
      node("span", { class: "unit" }, text("unit.km")),
      node("b", { id: "picket" }, digits(position.picket)),
      node("span", { class: "unit" }, text("unit.picket")),
      placed && node("span", { id: "uncertainty" }, [figure(metres(`±${grouped(plusMinus)}`))]),
    ]),
    placed && [
      node("div", {}, [
        figure(metres(grouped(Math.floor(atM))), { id: "coordinate" }),
        node("span", { id: "interval", class: "right" }, metres(`${grouped(Math.floor(minM))} … ${grouped(Math.ceil(maxM))}`)),
      ]),
      node("div", {}, [
        words(position.line ? text("place.line", { line: position.line }) : "", { id: "line" }),
        node("span", { id: "direction", class: "right" }, direction(position.direction)),
      ]),
    ],
  ]);
}

function direction(sign) {
  const key = { 1: "place.rising", "-1": "place.falling", 0: "place.at_rest" }[sign];
  return key ? text(key) : "";
}

/** A playback may be of anywhere, so it keeps the report's time and names the zone. */
export function drawClock({ position }, isPlayback) {
  const zone = isPlayback ? { timeZone: "UTC", timeStyle: "long" } : {};
  const time = known(position?.utc) ? new Date(1000 * position.utc).toLocaleTimeString("en-GB", zone) : "--:--:--";
  draw(byId("clock"), time);
  // It turns only while frames are drawn, so a frozen screen can be told from a standing train.
  if (position) byId("pulse").style.rotate = `${45 * (Math.floor(performance.now() / 250) % 4)}deg`;
}
