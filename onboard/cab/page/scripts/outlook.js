// What the planning area shows, as distances from the train's front. No drawing is done here.

import { kmh, limitDigits } from "./picture.js";

// A target and a row of the speed profile are the same place if they lie this near each other.
const SAME_PLACE_M = 1;

// Where labels would overlap, the earlier kind is named.
const KINDS = ["signal", "loop", "station", "crossing", "tunnel_portal", "switch"];

export function outlook({ limits, target }) {
  const { ahead, ceilingKmh } = limits;
  const distance = (atM) => Math.max(0, atM - ahead.front_m);
  const changes = upToFirstStop(speedChanges(ahead.limits, limits.stopsM, distance, target));
  const endM = Math.min(distance(ahead.end_m), changes.find(({ speedKmh }) => speedKmh === 0)?.atM ?? Infinity);
  return {
    endM,
    changes,
    profile: profile(changes, ceilingKmh, endM),
    gradients: ahead.gradients.map(([from, to, permille]) => ({ fromM: distance(from), toM: distance(to), permille })),
    objects: ahead.objects
      .map(([at, kind, name]) => ({ atM: distance(at), kind: KINDS.includes(kind) ? kind : null, name }))
      .sort((one, other) => rank(one) - rank(other)),
  };
}

const rank = ({ kind }) => (kind === null ? KINDS.length : KINDS.indexOf(kind));

/** Each change of the limit and each stop, in order, with the target among them. */
function speedChanges(rows, stopsM, distance, target) {
  const changes = rows.slice(1).flatMap(([from, , mps], before) => {
    const earlierMps = rows[before][2];
    return mps === earlierMps ? [] : [{ atM: distance(from), speedKmh: kmh(mps), down: mps < earlierMps }];
  });
  changes.push(...stopsM.map((atM) => ({ atM: distance(atM), speedKmh: 0, down: true })));
  const isTarget = ({ atM, speedKmh, down }) =>
    target && down && Math.abs(atM - target.distanceM) <= SAME_PLACE_M && limitDigits(speedKmh) >= limitDigits(target.speedKmh);
  const own = target && { atM: target.distanceM, speedKmh: target.speedKmh, down: true, target: true, monitored: target.monitored };
  return [...changes.filter((change) => !isTarget(change)), own].filter(Boolean).sort((a, b) => a.atM - b.atM);
}

/** Beyond a stop only other stops are drawn: no speed there is on offer. */
function upToFirstStop(changes) {
  const first = changes.findIndex(({ speedKmh }) => speedKmh === 0);
  return changes.filter((change, index) => first < 0 || index <= first || change.speedKmh === 0 || change.target);
}

/** Stretches whose width is a share of the ceiling, in quarters. It never widens again. */
function profile(changes, ceilingKmh, endM) {
  const stretches = [];
  let share = 1;
  let fromM = 0;
  for (const { atM, speedKmh } of changes) {
    stretches.push({ fromM, toM: atM, share });
    const quarters = Math.floor((4 * limitDigits(speedKmh)) / Math.max(1, limitDigits(ceilingKmh)));
    share = Math.min(share, speedKmh > 0 ? Math.max(1, quarters) / 4 : 0);
    fromM = atM;
  }
  return [...stretches, { fromM, toM: endM, share }];
}
