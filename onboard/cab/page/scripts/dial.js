// The speed dial: scale, needle, and the arc of permitted and target speed. Its centre is 0, 0.

import { byId, draw, node } from "./dom.js";
import { isBraking, isWithinTarget, kmh, known, limitDigits, speedDigits } from "./picture.js";
import { text } from "./texts.js";

const RANGES_KMH = [140, 180, 250, 400];
const SWEEP_DEG = 144;
const SCALE_RADIUS = 125;
const ARC_RADIUS = 137;
const ARC_WIDTH = 9;
const HOOK_WIDTH = 20;
const HOOK_DEG = 2.7;
const NEEDLE = "M-4.5 -20V-82L-1.5 -90V-108h3V-90L4.5 -82V-20z";

// It only ever grows: a driver reads the needle's angle, so the scale must not come and go.
let rangeKmh = RANGES_KMH[0];

export function drawDial(shown) {
  const { speedKmh, limits, supervision } = shown;
  const highestKmh = Math.max(speedKmh, limits?.permittedKmh ?? 0, kmh(supervision?.max_speed_mps));
  if (speedDigits(highestKmh) > rangeKmh) {
    rangeKmh = RANGES_KMH.find((range) => range >= speedDigits(highestKmh)) ?? RANGES_KMH.at(-1);
  }
  draw(byId("dial"), [
    node("g", {}, scale()),
    node("g", { id: "arc" }, limits ? arc(shown) : []),
    node("g", {}, [shown.speedBoundsKmh && bounds(shown.speedBoundsKmh)]),
    node("g", {}, needle(shown)),
    node("g", {}, limits ? digits(limits) : []),
  ]);
}

function angleDeg(speedKmh) {
  const speed = Math.min(speedKmh, rangeKmh);
  if (rangeKmh !== 400) return SWEEP_DEG * ((2 * speed) / rangeKmh - 1);
  // The 400 km/h dial gives two thirds of its sweep to the lower half, with 200 at +48°.
  return speed <= 200 ? -SWEEP_DEG + (192 * speed) / 200 : 48 + (96 * (speed - 200)) / 200;
}

function point(degrees, radius) {
  const radians = (degrees * Math.PI) / 180;
  return [radius * Math.sin(radians), -radius * Math.cos(radians)].map((value) => value.toFixed(1));
}

function scale() {
  const numbered = (speed) => speed % (rangeKmh <= 180 ? 20 : rangeKmh === 400 && speed > 200 ? 100 : 50) === 0;
  const speeds = Array.from({ length: rangeKmh / 10 + 1 }, (_, index) => 10 * index);
  const ticks = speeds.map((speed) => {
    const inner = SCALE_RADIUS - (numbered(speed) ? 22 : 13);
    return `M${point(angleDeg(speed), SCALE_RADIUS)}L${point(angleDeg(speed), inner)}`;
  });
  const numbers = speeds.filter(numbered).map((speed) => {
    const [x, y] = point(angleDeg(speed), speed < 100 ? 88 : 85);
    return node("text", { class: "scale middle white", x, y, dy: 6 }, String(speed));
  });
  return [
    node("path", { class: "stroke white", "stroke-width": 1.6, d: ticks.join("") }),
    numbers,
    node("text", { class: "middle medium-grey", y: 48 }, text("unit.kmh")),
  ];
}

function band(name, colour, fromDeg, toDeg, width = ARC_WIDTH, outer = ARC_RADIUS) {
  if (!(toDeg > fromDeg)) return null;
  const radius = outer - width / 2;
  const large = Number(toDeg - fromDeg > 180);
  const d = `M${point(fromDeg, radius)}A${radius} ${radius} 0 ${large} 1 ${point(toDeg, radius)}`;
  return node("path", { id: name, class: `stroke ${colour}`, "stroke-width": width, d });
}

const bounds = (speedsKmh) => band("speed-bounds", "medium-grey", ...speedsKmh.map(angleDeg), 30, 66);

function arc({ limits, target, status, speedKmh }) {
  const { permittedKmh, interventionKmh, releaseKmh } = limits;
  const zero = angleDeg(0);
  const permitted = angleDeg(permittedKmh);
  const safe = target ? Math.min(angleDeg(target.speedKmh), permitted) : permitted;
  const colour = target?.monitored ? "yellow" : safe < permitted ? "white" : "dark-grey";
  const tooFast = isBraking(status) ? speedKmh > permittedKmh : status === "overspeed" || status === "warning";
  return [
    band("arc-safe", "dark-grey", zero - 5, safe),
    band("arc-target", colour, safe, permitted),
    known(releaseKmh) && band("arc-release", "medium-grey", zero, angleDeg(releaseKmh), ARC_WIDTH / 2 + 1),
    // Dark grey is too faint for the one mark that a driver must find at once.
    band("arc-hook", colour === "dark-grey" ? "grey" : colour, permitted - HOOK_DEG, permitted, HOOK_WIDTH),
    tooFast && band("arc-over", isBraking(status) ? "red" : "orange", permitted, angleDeg(interventionKmh), HOOK_WIDTH),
  ];
}

function needleColour(shown) {
  const { status, target } = shown;
  if (isBraking(status)) return "red";
  if (status === "overspeed" || status === "warning") return "orange";
  if (!target || isWithinTarget(shown)) return "grey";
  return target.monitored ? "yellow" : "white";
}

function needle(shown) {
  if (!known(shown.speedKmh)) {
    return [node("circle", { class: "solid medium-grey", r: 27 }), hub("?", "")];
  }
  const colour = needleColour(shown);
  const transform = `rotate(${angleDeg(shown.speedKmh).toFixed(1)})`;
  return [
    node("path", { id: "needle", class: `solid ${colour}`, d: NEEDLE, transform }),
    node("circle", { class: `solid ${colour}`, r: 27 }),
    hub(String(speedDigits(shown.speedKmh)), `on-${colour}`),
  ];
}

const hub = (digits, kind) => node("text", { id: "speed", class: `middle ${kind}`, y: 9 }, digits);

function digits({ permittedKmh, releaseKmh }) {
  return [
    node("rect", { class: "stroke medium-grey", x: -34, y: 92, width: 68, height: 36, rx: 3 }),
    node("text", { id: "permitted", class: "middle white", y: 121 }, String(limitDigits(permittedKmh))),
    node("text", { class: "caption middle", y: 142 }, text("dial.permitted")),
    known(releaseKmh) && [
      node("text", { id: "release", class: "end grey", x: 134, y: 129 }, String(limitDigits(releaseKmh))),
      node("text", { class: "caption end", x: 134, y: 142 }, text("dial.release")),
    ],
  ];
}
