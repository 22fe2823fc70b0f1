// The advisor's row. It makes no sound, and gives way to anything that the supervision has to say.

import { byId, draw, figure, node, words } from "./dom.js";
import { known, kmh, limitDigits } from "./picture.js";
import { grouped, hasText, text } from "./texts.js";

const QUIET = ["normal", "indication"];
const ON_TIME_S = 5;
// From here on, a time is given in minutes.
const MINUTES_FROM_S = 600;

// Once an advisor has been heard its row stays, so that the dial never changes size at a bad moment.
let hasAdvisor = false;

export function drawAdvice({ position, status, limits }, { advice, hasAdvisor: isHeard }) {
  hasAdvisor ||= Boolean(isHeard);
  byId("advice").hidden = !hasAdvisor;
  if (!hasAdvisor) return;
  const mayAdvise = QUIET.includes(status) && limits !== null && !["init", "lost"].includes(position.mode);
  if (!mayAdvise || !advice?.action) {
    const key = `advice.none.${!mayAdvise ? "" : advice ? advice.reason : "silent"}`;
    return draw(byId("advice"), [cell(words(text(hasText(key) ? key : "advice.none")))], { class: "withdrawn" });
  }
  const speedKmh = Math.min(Math.round(kmh(advice.speed_mps)), limitDigits(limits.permittedKmh));
  draw(byId("advice"), [
    cell(figure(named(advice.action, advice.notch) + marking(advice), { id: "advice-action" })),
    cell(node("b", { id: "advice-speed" }, String(speedKmh)), node("small", {}, text("unit.kmh"))),
    cell(figure(following(advice), { id: "advice-next" })),
    cell(figure(timekeeping(advice.late_s), { id: "advice-time" })),
  ]);
}

const cell = (...content) => node("div", {}, content);

const named = (action, notch) => text(action === "hold" && notch > 0 ? "advice.hold_notch" : `advice.${action}`, { notch });

// What the controller calls the notch, if that is not its number. Beside `hold` there is no room for it.
const marking = ({ action, notch, notch_name }) =>
  action === "power" && notch_name && notch_name !== String(notch) ? ` (${notch_name})` : "";

function following({ depart_in_s, next_action, next_notch, next_distance_m }) {
  if (known(depart_in_s)) return text("advice.depart", { time: duration(Math.ceil(depart_in_s)) });
  if (!next_action || !known(next_distance_m)) return "";
  const what = next_action === "stand" ? text("advice.stop") : named(next_action, next_notch);
  const stepM = next_distance_m < 1000 ? 10 : 100;
  const distance = `${grouped(stepM * Math.floor(next_distance_m / stepM))}\u00a0${text("unit.m")}`;
  return text("advice.next", { what: what.toLowerCase(), distance });
}

function timekeeping(lateS) {
  if (!known(lateS)) return "";
  if (Math.abs(lateS) < ON_TIME_S) return text("advice.on_time");
  return text(lateS > 0 ? "advice.late" : "advice.early", { time: duration(Math.round(Math.abs(lateS))) });
}

function duration(seconds) {
  const inMinutes = seconds >= MINUTES_FROM_S;
  return text(inMinutes ? "advice.minutes" : "advice.seconds", { count: inMinutes ? Math.round(seconds / 60) : seconds });
}
