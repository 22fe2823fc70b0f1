// The bar of the distance to the target: linear to 100 m, logarithmic to 1000 m, full beyond.

import { byId, draw, node } from "./dom.js";
import { text } from "./texts.js";

const LINEAR_M = 100;
const LINEAR_SHARE = 0.18;
const FULL_M = 1000;
const DIGITS_STEP_M = 10;
const BOTTOM = 284;
const HEIGHT = 216;

function height(distanceM) {
  if (distanceM <= LINEAR_M) return (HEIGHT * LINEAR_SHARE * distanceM) / LINEAR_M;
  const beyond = Math.log(Math.min(distanceM, FULL_M) / LINEAR_M) / Math.log(FULL_M / LINEAR_M);
  return HEIGHT * (LINEAR_SHARE + (1 - LINEAR_SHARE) * beyond);
}

const TICKS = Array.from({ length: 11 }, (_, index) => {
  return `M${index % 5 ? 16 : 9} ${(BOTTOM - height(100 * index)).toFixed(1)}H25`;
}).join("");

export function drawDistance({ target }) {
  draw(byId("distance"), target ? bar(target.distanceM) : []);
}

function bar(distanceM) {
  const digits = Math.floor(distanceM / DIGITS_STEP_M) * DIGITS_STEP_M;
  const tall = height(distanceM).toFixed(1);
  return [
    node("text", { id: "target-distance", class: `middle white${digits > 9999 ? " long" : ""}`, x: 27, y: 38 }, String(digits)),
    node("text", { class: "middle medium-grey", x: 29, y: 54 }, text("unit.m")),
    node("path", { class: "stroke grey", "stroke-width": 1.4, d: TICKS }),
    node("rect", { id: "distance-bar", class: "solid grey", x: 29, y: BOTTOM - tall, width: 13, height: tall }),
  ];
}
