"use strict";
// Places are metres east and north. Only what is in view is drawn, and detail comes with the zoom.

const map = JSON.parse(document.getElementById("map").textContent);
const $ = (selector) => document.querySelector(selector);
const canvas = $("canvas");
const pen = canvas.getContext("2d");

const INK = "#1b2430", SOFT = "#566273", UNKNOWN = "#9aa5b1", RED = "#c4161c", ROUTE = "#ffd23f";
// Each scale has rows of an upper bound and a colour. They differ in lightness too.
const SCALES = {
  limit: { unit: "km/h", rows: [[40, "#6a3d9a"], [80, "#0072b2"], [120, "#009e73"], [160, "#e69f00"], [Infinity, "#d5330b"]] },
  sigma: { unit: "m", rows: [[0.5, "#0072b2"], [1, "#009e73"], [3, "#e69f00"], [Infinity, "#d5330b"]] },
  none: { rows: [] },
};
// Each layer's name, and the metres a pixel from which it is hidden, if the map is crowded.
const LAYERS = {
  station: ["stations", Infinity], pickets: ["kilometres", 60], ids: ["track ids", 3], limits: ["limits", 5],
  signal: ["signals", 6], switch: ["switches", 4], other: ["other objects", 2], findings: ["findings", Infinity],
};
const CROWDED_TRACKS = 30, SPARSE_TIMES = 25;
const LABEL_CELL = 12, MOST_RESULTS = 30, PICK_PIXELS = 12;

const view = { x: 0, y: 0, metres: 1, width: 0, height: 0 };
const layerBoxes = {};
let chosen = null, isDue = false, taken = new Set();

// ---- Geometry

function boxOf(shapes) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const { x, y } of shapes) {
    x.forEach((east, n) => {
      box[0] = Math.min(box[0], east); box[1] = Math.min(box[1], y[n]);
      box[2] = Math.max(box[2], east); box[3] = Math.max(box[3], y[n]);
    });
  }
  return box;
}

/** The place, heading and coordinate at some metres along a track. */
function at(track, along) {
  let low = 0, high = track.along.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (track.along[middle] <= along) low = middle; else high = middle;
  }
  const share = (along - track.along[low]) / (track.along[high] - track.along[low] || 1);
  const between = (values) => values[low] + share * (values[high] - values[low]);
  const angle = Math.atan2(track.y[low] - track.y[high], track.x[high] - track.x[low]);
  return { x: between(track.x), y: between(track.y), coordinate: between(track.coordinate), sigma: between(track.sigma), angle };
}

const screenX = (x) => (x - view.x) / view.metres + view.width / 2;
const screenY = (y) => (view.y - y) / view.metres + view.height / 2;
const groundOf = (px, py) => [view.x + (px - view.width / 2) * view.metres, view.y - (py - view.height / 2) * view.metres];
const inView = ({ x, y }) => Math.abs(x - view.x) < view.width * view.metres / 2 && Math.abs(y - view.y) < view.height * view.metres / 2;

function tracksInView() {
  const [west, north] = groundOf(0, 0), [east, south] = groundOf(view.width, view.height);
  return map.tracks.filter(({ box }) => box[0] < east && box[2] > west && box[1] < north && box[3] > south);
}

function nearest(x, y) {
  let best = null, least = PICK_PIXELS * view.metres;
  for (const track of tracksInView()) {
    for (let n = 1; n < track.x.length; n++) {
      const dx = track.x[n] - track.x[n - 1], dy = track.y[n] - track.y[n - 1];
      const ex = x - track.x[n - 1], ey = y - track.y[n - 1];
      const share = Math.min(Math.max((ex * dx + ey * dy) / (dx * dx + dy * dy || 1), 0), 1);
      const distance = Math.hypot(ex - share * dx, ey - share * dy);
      if (distance < least) {
        least = distance;
        best = { track, along: track.along[n - 1] + share * (track.along[n] - track.along[n - 1]) };
      }
    }
  }
  return best;
}

const covering = (rows, along) => rows.filter(([from, to]) => from <= along && along <= to);

/** Give each segment of each track its colour. */
function paint() {
  const mode = $("#colour").value, { rows, unit } = SCALES[mode];
  for (const track of map.tracks) {
    track.colours = track.along.map((along, n) => {
      if (mode === "none") return track.siding ? UNKNOWN : INK;
      const limits = covering(track.limits, (along + track.along[n - 1]) / 2).map((row) => row[2]);
      const value = mode === "sigma" ? track.sigma[n] : limits.length ? Math.min(...limits) : NaN;
      return rows.find(([most]) => value <= most)?.[1] ?? UNKNOWN;
    });
  }
  const keys = rows.map(([most, colour], n) => [most < Infinity ? `≤ ${most}` : `> ${rows[n - 1][0]} ${unit}`, colour]);
  if (mode === "limit") keys.push(["none", UNKNOWN]);
  $("#legend").replaceChildren(...keys.map(([text, colour]) => {
    const key = element("span", text);
    key.style.borderColor = colour;
    return key;
  }));
  redraw();
}

// ---- Drawing

function redraw() {
  if (!isDue) requestAnimationFrame(draw);
  isDue = true;
}

function draw() {
  isDue = false;
  const ratio = devicePixelRatio, tracks = tracksInView();
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, view.width, view.height);
  taken = new Set();
  if (chosen) stroke(chosen.track, "#9cc7e8", 11);
  for (const leg of map.route) stroke(leg, ROUTE, 7);
  drawTracks(tracks);
  const room = tracks.length < CROWDED_TRACKS ? SPARSE_TIMES : 1;
  const shown = (layer) => layerBoxes[layer].checked && view.metres < LAYERS[layer][1] * room;
  drawRouteEnds();
  if (shown("findings")) for (const [, place] of map.findings) if (place) mark({ x: place[0], y: place[1] }, "finding");
  if (shown("station")) drawObjects(tracks, (kind) => kind === "station");
  if (shown("ids")) tracks.forEach(drawId);
  if (shown("signal")) drawObjects(tracks, (kind) => kind === "signal");
  if (shown("pickets")) drawPickets(tracks.filter((track) => !track.siding));
  if (shown("limits")) tracks.forEach(drawLimits);
  if (shown("switch")) {
    for (const track of tracks) for (const along of track.links) mark(at(track, along), "switch");
    drawObjects(tracks, (kind) => kind === "switch");
  }
  if (shown("other")) drawObjects(tracks, (kind) => !(kind in LAYERS));
  if (chosen) mark(at(chosen.track, chosen.along), "chosen");
  drawScale();
}

function stroke({ x, y }, colour, width) {
  pen.beginPath();
  x.forEach((east, n) => pen.lineTo(screenX(east), screenY(y[n])));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" }).stroke();
}

/** One path for each colour, without the corners that fall within a pixel or two of the last. */
function drawTracks(tracks) {
  const paths = new Map();
  for (const { x, y, colours } of tracks) {
    let lastX = screenX(x[0]), lastY = screenY(y[0]), open = null;
    for (let n = 1; n < x.length; n++) {
      const px = screenX(x[n]), py = screenY(y[n]);
      if (Math.abs(px - lastX) + Math.abs(py - lastY) < 4 && n < x.length - 1) continue;
      if (Math.max(px, lastX) < 0 || Math.min(px, lastX) > view.width || Math.max(py, lastY) < 0 || Math.min(py, lastY) > view.height) {
        open = null;
      } else {
        if (!paths.has(colours[n])) paths.set(colours[n], new Path2D());
        if (open !== paths.get(colours[n])) (open = paths.get(colours[n])).moveTo(lastX, lastY);
        open.lineTo(px, py);
      }
      lastX = px; lastY = py;
    }
  }
  pen.lineWidth = view.metres > 3 && tracks.length > CROWDED_TRACKS ? 1 : 2;
  for (const [colour, path] of [...paths].sort(([one]) => (one === UNKNOWN ? -1 : 0))) {
    pen.strokeStyle = colour;
    pen.stroke(path);
  }
}

const MARKS = {
  signal: [RED, [[7, 0], [-4, -4.5], [-4, 4.5]]],
  station: [INK, [[-3, -3], [3, -3], [3, 3], [-3, 3]]],
  switch: [INK, [[-3, 0], [0, -3], [3, 0], [0, 3]]],
  stop: [RED, [[-1.5, -6], [1.5, -6], [1.5, 6], [-1.5, 6]]],
  picket: [SOFT, [[-0.6, -5], [0.6, -5], [0.6, 5], [-0.6, 5]]],
  finding: ["#cc79a7", [[0, 0], [-4, -10], [4, -10]]],
  chosen: ["#0b5cab", [[0, 0], [-6, -16], [6, -16]]],
  other: [SOFT, [[-2, -2], [2, -2], [2, 2], [-2, 2]]],
};

function mark(place, kind, angle = 0) {
  if (!inView(place)) return;
  const [colour, corners] = MARKS[kind] ?? MARKS.other, cos = Math.cos(angle), sin = Math.sin(angle);
  pen.beginPath();
  for (const [a, b] of corners) pen.lineTo(screenX(place.x) + a * cos - b * sin, screenY(place.y) + a * sin + b * cos);
  pen.fillStyle = colour;
  pen.fill();
}

/** Write beside a place, or along the track if `angle` is given, unless another label is there. */
function label(place, text, colour, { bold = false, angle = null } = {}) {
  if (!inView(place)) return false;
  const turn = angle === null ? 0 : Math.atan(Math.tan(angle)), width = text.length * (bold ? 7.5 : 6.3);
  const start = angle === null ? 8 : -width / 2, px = screenX(place.x), py = screenY(place.y) - (angle === null ? 8 : 0);
  const cells = [];
  for (let along = start; along <= start + width + 4; along += LABEL_CELL / 2) {
    for (const aside of [-4, 4]) {
      const cellX = px + along * Math.cos(turn) - aside * Math.sin(turn), cellY = py + along * Math.sin(turn) + aside * Math.cos(turn);
      cells.push(Math.floor(cellX / LABEL_CELL) * 4096 + Math.floor(cellY / LABEL_CELL));
    }
  }
  if (cells.some((cell) => taken.has(cell))) return false;
  cells.forEach((cell) => taken.add(cell));
  pen.save();
  pen.translate(px, py);
  pen.rotate(turn);
  Object.assign(pen, { font: `${bold ? "600 12" : "11"}px sans-serif`, textBaseline: "middle", lineWidth: 3, strokeStyle: "#fbfbf8", fillStyle: colour });
  pen.strokeText(text, start, 0);
  pen.fillText(text, start, 0);
  pen.restore();
  return true;
}

function drawObjects(tracks, isWanted) {
  const named = new Set();
  for (const track of tracks) {
    for (const [along, kind, name, direction] of track.objects) {
      if (!isWanted(kind)) continue;
      const place = at(track, along), isStation = kind === "station";
      mark(place, kind, kind === "signal" ? place.angle + (direction < 0) * Math.PI : 0);
      const text = kind in LAYERS ? name : `${kind.replace("_", " ")} ${name ?? ""}`;
      const isNear = isStation || view.metres < 1.5 || tracks.length < CROWDED_TRACKS;
      if (text && isNear && !(isStation && named.has(name)) && label(place, text, kind === "signal" ? RED : INK, { bold: isStation })) named.add(name);
    }
  }
}

/** Some metres along at which a stretch is in view, the middle one first. */
function visible(track, from, to) {
  const found = [];
  track.along.forEach((along, n) => {
    if (!n || along < from || track.along[n - 1] > to) return;
    const start = Math.max(track.along[n - 1], from), end = Math.min(along, to);
    const steps = Math.ceil((end - start) / view.metres / 100);
    const far = Math.hypot(track.x[n] - view.x, track.y[n] - view.y) - (along - track.along[n - 1]);
    if (far > (view.width + view.height) * view.metres) return;
    for (let step = 0.5; step < steps; step++) found.push(at(track, start + (end - start) * step / steps));
  });
  const seen = found.filter(inView);
  return [0.5, 0.3, 0.7, 0.15, 0.85].map((share) => seen[Math.floor(share * seen.length)]).filter(Boolean);
}

function drawId(track) {
  if (track.along.at(-1) < 70 * view.metres) return;
  visible(track, 0, Infinity).some((place) => label(place, track.id, "#0b5cab", { angle: place.angle }));
}

function drawLimits(track) {
  for (const [from, to, kmh, direction] of track.limits) {
    if (kmh === 0) {
      for (const place of [at(track, from), at(track, to)]) mark(place, "stop", place.angle);
    } else if (to - from > 30 * view.metres) {
      visible(track, from, to).some((place) => {
        const arrow = direction ? (direction * Math.cos(place.angle) > 0 ? " →" : " ←") : "";
        return label(place, `${kmh}${arrow}`, "#00684c", { bold: true, angle: place.angle });
      });
    }
  }
}

function drawPickets(tracks) {
  const every = [100, 500, 1000, 5000, 10000, 50000, 100000].find((metres) => metres > 110 * view.metres) ?? 1e6;
  for (const track of tracks) {
    for (const [along, value] of track.pickets) {
      if (value % every) continue;
      const place = at(track, along);
      if (label(place, `km ${value / 1000}`, SOFT)) mark(place, "picket", place.angle);
    }
  }
}

function drawRouteEnds() {
  if (!map.route.length) return;
  const first = map.route[0], last = map.route.at(-1);
  for (const [x, y, text] of [[first.x[0], first.y[0], "start"], [last.x.at(-1), last.y.at(-1), "end"]]) {
    label({ x, y: y - 18 * view.metres }, text, "#8a6d00", { bold: true });
  }
}

function drawScale() {
  const power = 10 ** Math.floor(Math.log10(150 * view.metres));
  const metres = [5, 2, 1].map((digit) => digit * power).find((length) => length <= 150 * view.metres);
  Object.assign(pen, { fillStyle: INK, font: "11px sans-serif" });
  pen.fillRect(14, view.height - 14, metres / view.metres, 2);
  pen.fillText(`${metres < 1000 ? `${metres} m` : `${metres / 1000} km`}, north is up`, 14, view.height - 20);
}

// ---- Moving about

function show([west, south, east, north]) {
  const metres = 1.15 * Math.max((east - west) / view.width, (north - south) / view.height);
  Object.assign(view, { x: (west + east) / 2, y: (south + north) / 2, metres: Math.max(metres, 0.6) });
  redraw();
}

function zoom(factor, px = view.width / 2, py = view.height / 2) {
  const [x, y] = groundOf(px, py), metres = Math.min(Math.max(view.metres * factor, 0.02), 50000);
  const kept = metres / view.metres;
  Object.assign(view, { x: x + (view.x - x) * kept, y: y + (view.y - y) * kept, metres });
  redraw();
}

function pan(px, py) {
  view.x -= px * view.metres;
  view.y += py * view.metres;
  redraw();
}

function resize() {
  Object.assign(view, { width: canvas.clientWidth, height: canvas.clientHeight });
  Object.assign(canvas, { width: view.width * devicePixelRatio, height: view.height * devicePixelRatio });
  redraw();
}

const fingers = new Map();
let dragged = 0;
canvas.addEventListener("pointerdown", (event) => {
  canvas.setPointerCapture(event.pointerId);
  fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
  dragged = 0;
});
canvas.addEventListener("pointermove", ({ pointerId, offsetX, offsetY }) => {
  if (!fingers.has(pointerId)) return;
  const [lastX, lastY] = fingers.get(pointerId), other = [...fingers].find(([id]) => id !== pointerId)?.[1];
  fingers.set(pointerId, [offsetX, offsetY]);
  dragged += Math.hypot(offsetX - lastX, offsetY - lastY);
  if (!other) pan(offsetX - lastX, offsetY - lastY);
  else zoom(Math.hypot(lastX - other[0], lastY - other[1]) / Math.hypot(offsetX - other[0], offsetY - other[1]) || 1, ...other);
});
canvas.addEventListener("lostpointercapture", (event) => fingers.delete(event.pointerId));
canvas.addEventListener("click", (event) => dragged < 5 && choose(nearest(...groundOf(event.offsetX, event.offsetY))));
canvas.addEventListener("dblclick", (event) => zoom(0.5, event.offsetX, event.offsetY));
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(2 ** (event.deltaY / (event.deltaMode ? 8 : 250)), event.offsetX, event.offsetY);
}, { passive: false });
canvas.addEventListener("keydown", ({ key }) => {
  const step = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] }[key];
  if (step) pan(...step);
  else if ("+=-".includes(key)) zoom(key === "-" ? 2 : 0.5);
});

// ---- The panel

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function button(text, action) {
  return Object.assign(element("button", text), { onclick: action, disabled: !action });
}

function choose(found) {
  chosen = found;
  redraw();
  if (!found) return;
  const { track, along } = found, place = at(track, along), gradient = covering(track.gradients, along)[0];
  const towards = ["towards falling km", "", "towards rising km"];
  const limits = covering(track.limits, along).map(([, , kmh, direction, name]) => `${kmh} km/h ${towards[direction + 1]} ${name ?? ""}`.trim());
  const rows = {
    Track: track.id,
    Line: track.line,
    Kilometre: (place.coordinate / 1000).toFixed(3),
    "For route": `${track.id}:${Math.round(place.coordinate)}`,
    Length: `${Math.round(track.along.at(-1))} m`,
    Limit: limits.join(", ") || "unknown",
    Gradient: gradient ? `${gradient[2]} ‰ ${towards[2]}` : "unknown",
    "Sideways σ": `${place.sigma.toFixed(1)} m`,
  };
  $("#chosen").replaceChildren(...Object.entries(rows).flatMap(([key, value]) => [element("dt", key), element("dd", value)]));
}

function visit(track, along) {
  const { x, y } = at(track, along);
  show([x, y, x, y]);
  choose({ track, along });
}

/** Without case, accents or punctuation. `Köln` is also typed `Koeln`. */
const plain = (text) => text.normalize("NFKD").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "").replace(/([aou])e+/g, "$1");

/** What can be searched for: stations first, then lines, tracks and other objects. */
function catalogue() {
  const stations = new Map(), lines = new Map(), tracks = [], objects = [];
  for (const track of map.tracks) {
    if (!lines.has(track.line)) lines.set(track.line, []);
    lines.get(track.line).push(track);
    tracks.push([track.id, `track ${track.id}`, () => { choose({ track, along: track.along.at(-1) / 2 }); show(track.box); }]);
    for (const [along, kind, name] of track.objects) {
      if (!name) continue;
      const go = () => visit(track, along);
      if (kind !== "station") objects.push([name, `${kind.replace("_", " ")} ${name}, on ${track.id}`, go]);
      else if (!stations.has(name)) stations.set(name, [name, name, go]);
    }
  }
  const wholeLines = [...lines].filter(([, own]) => own.length > 1).map(([line, own]) => [line, `line ${line}`, () => show(boxOf(own))]);
  return [...stations.values(), ...wholeLines, ...tracks, ...objects].map(([name, ...rest]) => [plain(name), ...rest]);
}

/** The places that `LINE:12+500`, `TRACK:12500` or `km 12.5` mean. */
function byCoordinate(query) {
  const parts = query.match(/^(?:(.+):)?\s*(km)?\s*(-?\d+(?:[.,]\d+)?)(?:\+(\d+))?$/i);
  if (!parts || !(parts[1] || parts[2] || parts[4])) return [];
  const [, name, km, number, plus] = parts;
  const value = Number(number.replace(",", ".")) * (km || plus ? 1000 : 1) + Number(plus ?? 0);
  return map.tracks.filter((track) => !name || name === track.line || name === track.id).flatMap((track) => {
    const { coordinate, along } = track;
    const n = coordinate.findIndex((end, k) => coordinate[k - 1] <= value && value <= end && along[k] - along[k - 1] > 0.2);
    const go = () => visit(track, along[n] - (coordinate[n] - value) * (along[n] - along[n - 1]) / (coordinate[n] - coordinate[n - 1]));
    return n > 0 ? [["", `km ${value / 1000} on ${track.id}`, go]] : [];
  });
}

function search() {
  const query = $("#search").value.trim(), typed = plain(query);
  const hits = typed ? names.filter(([name]) => name.includes(typed)) : [];
  const found = [...byCoordinate(query), ...hits.filter(([name]) => name === typed), ...hits.filter(([name]) => name !== typed)];
  const buttons = found.slice(0, MOST_RESULTS).map(([, text, go]) => button(text, go));
  if (found.length > MOST_RESULTS) buttons.push(button(`and ${found.length - MOST_RESULTS} more`));
  $("#results").replaceChildren(...(query && !found.length ? [button("Nothing has this name.")] : buttons));
}

for (const track of map.tracks) track.box = boxOf([track]);
// The longest tracks get their labels first.
map.tracks.sort((one, other) => other.along.at(-1) - one.along.at(-1));
const names = catalogue();
for (const [layer, [text]] of Object.entries(LAYERS)) {
  layerBoxes[layer] = Object.assign(document.createElement("input"), { type: "checkbox", checked: true, onchange: redraw });
  $("#layers").appendChild(element("label", ` ${text}`)).prepend(layerBoxes[layer]);
}
$("#findings summary").textContent = `Findings (${map.findings.length})`;
$("#findings .list").append(...map.findings.map(([text, place]) => button(text, place && (() => show([...place, ...place])))));
$("#route").hidden = !map.route.length;
$("#route pre").textContent = map.routeText;
$("#search").addEventListener("input", search);
$("#search").addEventListener("keydown", ({ key }) => key === "Enter" && $("#results button")?.click());
$("#colour").addEventListener("change", paint);
$("#in").onclick = () => zoom(0.5);
$("#out").onclick = () => zoom(2);
$("#all").onclick = () => show(boxOf(map.tracks));
addEventListener("resize", resize);
resize();
show(boxOf(map.route.length ? map.route : map.tracks));
paint();
