// Alarms in plain words, the gravest first.

import { byId, draw, icon, node, words } from "./dom.js";
import { hasText, text } from "./texts.js";
import { takingTurns } from "./turns.js";

const PLACES = 4;

// An alarm's grade is part of its key in the texts: "fault.position_lost".
const GRADES = ["fault", "caution", "note"];

/** Every message for this picture. `own` names the display's own alarms. */
export function messages({ position, supervision, limits, speedKmh, speedBoundsKmh }, own) {
  if (!position) return [];
  const unsupervised = limits ? [] : [supervision ? supervision.reason : "no_supervision"].filter(Boolean);
  const names = new Set([...unsupervised, ...(position.alarms ?? []), ...(supervision?.alarms ?? []), ...own]);
  if (speedBoundsKmh && speedKmh === null) names.add("no_speed");
  const alarms = [...names].map(message).sort((one, other) => GRADES.indexOf(one.grade) - GRADES.indexOf(other.grade));
  const cause = causeOf(supervision);
  const first = [cause && { name: "cause", grade: "fault", wording: cause }, supervision?.override && override(supervision.override)];
  return [...first.filter(Boolean), ...alarms];
}

/** What brought the intervention that is in force. */
export function causeOf(supervision) {
  if (!supervision?.cause) return "";
  const { cause, cause_name: name } = supervision;
  const words = hasText(`because.${cause}`) ? text(`because.${cause}`) : cause;
  return name ? `${words}: ${name}` : words;
}

function override({ left_s: seconds, left_m: metres }) {
  const wording = seconds === null ? text("override.within") : text("override.left", { seconds: Math.floor(seconds), metres: Math.floor(metres) });
  return { name: "override", grade: "caution", wording };
}

function message(name) {
  const grade = GRADES.find((candidate) => hasText(`${candidate}.${name}`));
  if (grade) return { name, grade, wording: text(`${grade}.${name}`) };
  // Nobody here knows how grave it is, so it counts as grave.
  return { name, grade: "fault", wording: text("alarm.unknown", { name }) };
}

export function drawMessages(list) {
  const rows = takingTurns(list, PLACES).map(({ grade, wording, turn }) => {
    return node("div", { class: `message ${grade}` }, [icon(grade), words(wording), turn && node("small", {}, turn)]);
  });
  draw(byId("messages"), rows);
}
