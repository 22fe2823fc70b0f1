// Which sounds a change of the picture calls for.

import { isBraking } from "./picture.js";

// The interval breathes, so the distance to one target may grow a little. More is another target.
const OTHER_TARGET_M = 100;

const MILD = ["normal", "indication", "unknown"];

/** `once` is played at the change, and `held` for as long as it is given. Either may be null. */
export function cues(before, now) {
  const held = now.status === "warning" ? "warning" : isBraking(now.status) && now.speedKmh !== 0 ? "intervention" : null;
  return { held, once: before?.position ? change(before, now) : null };
}

function change(before, now) {
  if (!now.position || (before.limits && !now.limits) || hasNewFault(before, now)) return "attention";
  if (!now.target?.monitored) return null;
  if (now.status === "overspeed" && MILD.includes(before.status)) return "overspeed";
  return before.target?.monitored && isSameTarget(before.target, now.target) ? null : "information";
}

function hasNewFault(before, now) {
  const isOld = (name) => before.messages.some((message) => message.name === name);
  return now.messages.some(({ name, grade }) => grade === "fault" && !isOld(name));
}

function isSameTarget(one, other) {
  const alike = ["name", "kind", "speedKmh"].every((key) => one[key] === other[key]);
  return alike && other.distanceM - one.distanceM < OTHER_TARGET_M;
}
