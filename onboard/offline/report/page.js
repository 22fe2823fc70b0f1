// Zoom and readout. The page is whole without this script, which writes only text and view boxes.
"use strict";

const rows = JSON.parse(document.getElementById("rows").textContent);
const charts = [...document.querySelectorAll("figure[data-axis]")];
const wholeButton = document.getElementById("whole");
const whole = [rows.elapsed_s[0], rows.elapsed_s.at(-1)];
const NARROWEST = { elapsed_s: 1, run_m: 1 };
const EVENT_MARGIN_S = 20;
const JUMP_M = 10;
const DRAG_FROM_PX = 5;
let view = whole;

// The last row at or before `value` in a column that never falls.
function rowAt(axis, value) {
  let [low, high] = [0, rows[axis].length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (rows[axis][middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

function cell(key, row) {
  const column = rows[key] ?? [null];
  return column[column.length > 1 ? row : 0];
}

function convert(from, to, value) {
  const row = rowAt(from, value);
  const step = rows[from][row + 1] - rows[from][row];
  if (!(step > 0)) return rows[to][row];
  return rows[to][row] + ((rows[to][row + 1] - rows[to][row]) * (value - rows[from][row])) / step;
}

function clock(elapsed, tenths) {
  const row = rowAt("elapsed_s", elapsed);
  const [utc, t] = [cell("utc_offset_s", row), cell("t_offset_s", row)];
  if (utc === null) return t === null ? "" : `t = ${(elapsed + t).toFixed(1)} s`;
  return new Date(Math.round(10 * (elapsed + utc)) * 100).toISOString().slice(11, tenths ? 21 : 19);
}

function shown(key, row, write) {
  const value = cell(key, row);
  return value === null ? "" : write(value);
}

// Between two rows of a long journey the train runs far. A jump or a gap is not bridged.
function kilometre(elapsed, between = " ") {
  const row = rowAt("elapsed_s", elapsed);
  const [km, next] = [cell("km", row), cell("km", row + 1) ?? NaN];
  const gone = convert("elapsed_s", "run_m", elapsed) - rows.run_m[row];
  const steady = Math.abs(1000 * Math.abs(next - km) - (rows.run_m[row + 1] - rows.run_m[row])) < JUMP_M;
  const line = holding(...rows.lines, elapsed);
  const at = km + (steady ? (Math.sign(next - km) * gone) / 1000 : 0);
  return km === null ? "" : `km ${at.toFixed(3)}${line === null ? "" : `${between}on ${line}`}`;
}

// Of values that each hold from their own time to the next.
function holding(times, values, elapsed) {
  return values[times.findLastIndex((time) => time <= elapsed)] ?? null;
}

function range(axis) {
  const [from, to] = view.map((elapsed) => convert("elapsed_s", axis, elapsed));
  return [from, Math.max(to - from, NARROWEST[axis])];
}

function zoom(from, to) {
  view = [Math.max(from, whole[0]), Math.min(to, whole[1])];
  wholeButton.disabled = view[0] === whole[0] && view[1] === whole[1];
  for (const chart of charts) {
    const axis = chart.dataset.axis;
    const [start, width] = range(axis);
    Object.assign(chart.querySelector("svg").viewBox.baseVal, { x: start, width });
    chart.querySelector(".cursor").hidden = true;
    chart.querySelectorAll(".x span").forEach((label, number, all) => {
      const x = start + (width * number) / (all.length - 1);
      const elapsed = convert(axis, "elapsed_s", x);
      const first = axis === "run_m" ? `${(x / 1000).toFixed(2)} km run` : clock(elapsed, width < 60);
      label.textContent = `${first}\n${kilometre(elapsed, "\n")}`;
    });
  }
}

function point(elapsed) {
  const row = rowAt("elapsed_s", elapsed);
  const at = rows.elapsed_s[row];
  const parts = [
    clock(at, true),
    kilometre(at),
    shown("behind_m", row, (m) => `interval −${m} to +${cell("ahead_m", row)} m`),
    shown("error_m", row, (m) => `error ${m} m`),
    shown("kmh", row, (kmh) => `${kmh} km/h`),
    shown("permitted_kmh", row, (kmh) => `permitted ${kmh} km/h`),
    ...rows.reasons.map(([words, ...steps]) => {
      const value = holding(...steps, at);
      return value === null ? "" : `${words} ${value}`;
    }),
  ];
  document.getElementById("readout").textContent = parts.filter(Boolean).join("  ·  ");
  for (const chart of charts) {
    const [start, width] = range(chart.dataset.axis);
    const share = (rows[chart.dataset.axis][row] - start) / width;
    const cursor = chart.querySelector(".cursor");
    cursor.hidden = share < 0 || share > 1;
    cursor.style.left = `${100 * share}%`;
  }
  const [x, y] = [cell("x", row), cell("y", row)];
  for (const [key, value] of Object.entries({ cx: x ?? 0, cy: y ?? 0, r: x === null ? 0 : 6 })) {
    document.getElementById("train")?.setAttribute(key, value);
  }
}

for (const chart of charts) {
  const axis = chart.dataset.axis;
  const [plot, brush] = [chart.querySelector(".plot"), chart.querySelector(".brush")];
  let pressed = null;
  const across = (event) =>
    Math.min(Math.max(event.clientX - plot.getBoundingClientRect().left, 0), plot.clientWidth);
  const elapsedAt = (px) => {
    const [start, width] = range(axis);
    return convert(axis, "elapsed_s", start + (width * px) / plot.clientWidth);
  };
  const release = () => {
    pressed = null;
    brush.hidden = true;
  };
  plot.addEventListener("pointerdown", (event) => {
    pressed = across(event);
    plot.setPointerCapture(event.pointerId);
  });
  plot.addEventListener("pointermove", (event) => {
    const px = across(event);
    point(elapsedAt(px));
    if (pressed === null) return;
    brush.hidden = false;
    brush.style.left = `${Math.min(px, pressed)}px`;
    brush.style.width = `${Math.abs(px - pressed)}px`;
  });
  plot.addEventListener("pointerup", (event) => {
    const ends = [pressed ?? across(event), across(event)].sort((a, b) => a - b);
    release();
    if (ends[1] - ends[0] >= DRAG_FROM_PX) zoom(...ends.map(elapsedAt));
  });
  plot.addEventListener("pointercancel", release);
  plot.addEventListener("dblclick", () => zoom(...whole));
}

for (const item of document.querySelectorAll("[data-from]")) {
  const choose = () => {
    const [from, to] = [Number(item.dataset.from), Number(item.dataset.to)];
    zoom(from - EVENT_MARGIN_S, to + EVENT_MARGIN_S);
    point(from);
    wholeButton.closest("section").scrollIntoView();
  };
  item.tabIndex = 0;
  item.addEventListener("click", choose);
  item.addEventListener("keydown", (event) => event.key === "Enter" && choose());
}

wholeButton.addEventListener("click", () => zoom(...whole));
document.getElementById("controls").hidden = false;
