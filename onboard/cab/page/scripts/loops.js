// The inductive loops. Those that are not free come first.

import { byId, draw, icon, node, words } from "./dom.js";
import { text } from "./texts.js";
import { takingTurns } from "./turns.js";

const PLACES = 4;
// Not red, which is kept for interventions: our own train occupies every loop that it passes.
const LOOKS = { occupied: "caution", fault: "urgent", free: "quiet" };
const ORDER = Object.keys(LOOKS);

export function drawLoops({ position }) {
  const loops = Object.entries(position.occupancy ?? {})
    .map(([name, state]) => ({ name, state: ORDER.includes(state) ? state : "fault" }))
    .sort((one, other) => ORDER.indexOf(one.state) - ORDER.indexOf(other.state));
  const peers = JSON.stringify(loops.map(({ name }) => name));
  draw(byId("loops"), takingTurns(loops, PLACES).map((loop) => tile(loop, peers)));
}

function tile({ name, state, turn }, peers) {
  return node("div", { class: `loop ${LOOKS[state]}` }, [
    icon(state),
    node("div", {}, [words(name, { "data-peers": peers }), node("span", { class: "state" }, text(`loop.${state}`))]),
    turn && node("small", { class: "state" }, turn),
  ]);
}
