// The planning area: what lies ahead, with the train at the bottom.

import { byId, draw, node } from "./dom.js";
import { LABEL_HEIGHT, labelHeights } from "./labels.js";
import { shortened } from "./names.js";
import { outlook } from "./outlook.js";
import { known, limitDigits } from "./picture.js";
import { text } from "./texts.js";

const HEIGHT = 300;
const BOTTOM = 284;
const TOP = 16;
// The first fortieth of the range is linear, and takes this share of the height.
const LINEAR_PARTS = 40;
const LINEAR_SHARE = 0.125;
const LINES = [0, 1, 2, 3, 4, 5, 10, 20, 40];
const NUMBERED_LINES = [0, 5, 10, 20, 40];
const NARROW_WIDTH = 262;
const SCALE_WIDTH = 40;
const TRACK_X = SCALE_WIDTH + 5;
const GRADIENT_WIDTH = 24;
const LETTER_WIDTH = 6.4;

export function drawPlanning(shown, rangeM) {
  const area = byId("planning");
  const width = Math.round((HEIGHT * area.clientWidth) / area.clientHeight);
  const profileWidth = Math.round(0.28 * width + 0.2 * Math.max(0, width - NARROW_WIDTH));
  const profileX = width - profileWidth - 4;
  const sheet = { rangeM, profileX, profileWidth, gradientX: profileX - GRADIENT_WIDTH, y: scale(rangeM) };
  const layers = shown.limits?.ahead ? plan(sheet, shown) : unknown(width);
  draw(area, layers.map((layer) => node("g", {}, layer)), { viewBox: `0 0 ${width} ${HEIGHT}` });
}

function scale(rangeM) {
  return (distanceM) => {
    const parts = (LINEAR_PARTS * Math.min(distanceM, rangeM)) / rangeM;
    const beyond = Math.log(Math.max(1, parts)) / Math.log(LINEAR_PARTS);
    const share = LINEAR_SHARE * Math.min(1, parts) + (1 - LINEAR_SHARE) * beyond;
    return Math.round(4 * (BOTTOM - (BOTTOM - TOP) * share)) / 4;
  };
}

// No grid is drawn: an empty one would read as a clear line.
function unknown(width) {
  return [[node("text", { class: "middle medium-grey", x: width / 2, y: HEIGHT / 2 }, text("planning.unknown"))]];
}

function plan(sheet, shown) {
  const ahead = outlook(shown);
  const inRange = ({ atM }) => atM <= sheet.rangeM;
  return [
    speedProfile(sheet, ahead),
    grid(sheet),
    ahead.gradients.map((stretch) => gradient(sheet, stretch)),
    indication(sheet, shown.limits.indicationM),
    objects(sheet, ahead.objects.filter(inRange), shown.position.occupancy ?? {}),
    speedChanges(sheet, ahead.changes.filter(inRange)),
  ];
}

function block({ y }, { fromM, toM }, x, width, kind) {
  const height = y(fromM) - y(toM);
  return height > 0 && width > 0 && node("rect", { class: kind, x, y: y(toM), width, height });
}

function grid({ y, rangeM, profileX, profileWidth }) {
  const lines = LINES.map((parts) => {
    const distanceM = (rangeM * parts) / LINEAR_PARTS;
    const numbered = NUMBERED_LINES.includes(parts);
    const d = `M${SCALE_WIDTH} ${y(distanceM)}H${profileX + profileWidth}`;
    const place = { class: "end medium-grey", x: SCALE_WIDTH - 4, y: y(distanceM) + 4 };
    return [
      node("path", { class: "stroke dark-grey", "stroke-width": numbered ? 1.2 : 0.5, d }),
      numbered && node("text", place, parts ? String(distanceM) : `0 ${text("unit.m")}`),
    ];
  });
  const track = node("path", { class: "stroke medium-grey", "stroke-width": 1.5, d: `M${TRACK_X} ${TOP}V${BOTTOM}` });
  const train = node("path", { class: "solid white", d: `M${TRACK_X} ${BOTTOM}l5 6v10h-10v-10z` });
  return [lines, track, train];
}

function speedProfile(sheet, { profile, endM }) {
  const { profileX, profileWidth } = sheet;
  return [
    block(sheet, { fromM: 0, toM: endM }, profileX, profileWidth, "known"),
    profile.map((stretch) => block(sheet, stretch, profileX, profileWidth * stretch.share, "profile")),
  ];
}

function gradient(sheet, stretch) {
  const { y, gradientX } = sheet;
  const { permille } = stretch;
  const [top, bottom] = [y(stretch.toM), y(stretch.fromM)];
  const uphill = known(permille) && permille >= 0;
  const look = known(permille) ? `solid ${uphill ? "grey" : "dark-grey"}` : "stroke dark-grey";
  const label = known(permille) ? `${["−", "", "+"][Math.sign(permille) + 1]}${Math.abs(permille)}` : "?";
  const place = { x: gradientX + GRADIENT_WIDTH / 2, y: (top + bottom) / 2 + 4 };
  return bottom > top && [
    block(sheet, stretch, gradientX, GRADIENT_WIDTH, look),
    node("path", { stroke: "black", d: `M${gradientX} ${top}h${GRADIENT_WIDTH}` }),
    bottom - top >= 12 && node("text", { class: `gradient middle ${uphill ? "uphill" : "white"}`, ...place }, label),
  ];
}

function indication({ y, rangeM, profileX, profileWidth }, distanceM) {
  if (!known(distanceM) || distanceM > rangeM) return [];
  const d = `M${profileX} ${y(distanceM)}h${profileWidth}`;
  return [node("path", { id: "indication", class: "stroke yellow", "stroke-width": 2.5, "stroke-dasharray": "7 3", d })];
}

const symbol = (name, colour, x, y, size) =>
  node("use", { href: `#icon-${name}`, class: colour, x, y: y - size / 2, width: size, height: size });

function objects({ y, gradientX }, items, occupancy) {
  const nameX = TRACK_X + 24;
  const room = gradientX - nameX - 1;
  const names = items.map(({ name }) => name).filter(Boolean);
  const labels = [...labelHeights(items, y, { mayShift: true })].map(([{ kind, name }, at]) => {
    const blocked = kind === "loop" && { occupied: "occupied", fault: "fault" }[occupancy[name]];
    const label = shortened(name ?? (kind ? text(`kind.${kind}`) : ""), Math.floor(room / LETTER_WIDTH), names);
    return [
      symbol(blocked || (kind ?? "note"), blocked ? "yellow" : "white", TRACK_X + 6, at, LABEL_HEIGHT),
      // An inner svg clips, so that wide letters never run over the gradients.
      node("svg", { x: nameX - 2, y: at - 9, width: room + 2, height: 18 }, [
        node("text", { class: "object white", x: 2, y: 13, ...squeezed(label, room) }, label),
      ]),
    ];
  });
  return [items.map(({ atM }) => node("circle", { class: "solid white", cx: TRACK_X, cy: y(atM), r: 2.5 })), labels];
}

const ruler = document.createElement("canvas").getContext("2d");

/** Wide letters are drawn narrower, since the end of a name may be all that tells it from another. */
function squeezed(label, room) {
  ruler.font = `12px ${getComputedStyle(document.body).fontFamily}`;
  return ruler.measureText(label).width > room - 1 ? { textLength: room - 1, lengthAdjust: "spacingAndGlyphs" } : {};
}

function speedChanges({ y, profileX }, changes) {
  const weight = (change) => (change.target ? -1 : change.down ? change.speedKmh : Infinity);
  const labelled = labelHeights([...changes].sort((one, other) => weight(one) - weight(other) || 0), y, { mayShift: true });
  return changes.map((change) => {
    const colour = change.monitored ? "yellow" : change.down ? "white" : "grey";
    const at = labelled.get(change);
    const digits = String(limitDigits(change.speedKmh));
    const place = { id: change.target && "planned-target", x: profileX + 33, y: at + 5 };
    return [
      node("path", { class: `stroke ${colour}`, "stroke-width": 2, d: `M${profileX} ${y(change.atM)}h16` }),
      labelled.has(change) && [
        node("rect", { class: "plate", x: profileX + 16, y: at - 7.5, width: 21 + 9 * digits.length, height: 15, rx: 2 }),
        symbol(change.speedKmh === 0 ? "stop" : change.down ? "down" : "up", colour, profileX + 18, at, 13),
        node("text", { class: `speed-change ${colour}`, ...place }, digits),
      ],
    ];
  });
}
