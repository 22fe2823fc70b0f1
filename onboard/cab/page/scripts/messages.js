// Alarms in plain words, the gravest first.

import { byId, draw, icon, node, words } from "./dom.js";
import { hasText, text } from "./texts.js";
import { takingTurns } from "./turns.js";

const PLACES = 4;

// An alarm's grade is part of its key in the texts: "fault.position_lost".
const GRADES = ["fault", "caution", "note"];

/** Every message for this picture. `own` names the display's own alarms. */
export function messages({ position, supervision, limits }, own) {
  if (!position) return [];
  const unsupervised = limits ? [] : [supervision ? supervision.reason : "no_supervision"].filter(Boolean);
  const names = new Set([...unsupervised, ...(position.alarms ?? []), ...(supervision?.alarms ?? []), ...own]);
  return [...names].map(message).sort((one, other) => GRADES.indexOf(one.grade) - GRADES.indexOf(other.grade));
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
