// Frames to the figures that a driver reads. Every rounding goes to the safe side.

const KMH_PER_MPS = 3.6;
// 140 km/h comes back from m/s as 139.99999, and a train at rest measures a few mm/s.
const SLACK_KMH = 0.05;

// The speed's interval is drawn from the first width on. From the second on, the speed is not known.
const DOUBTFUL_KMH = 15;
const UNKNOWN_KMH = 50;

const STATUSES = ["normal", "indication", "overspeed", "warning", "service_brake", "emergency_brake"];

export const isBraking = (status) => status === "service_brake" || status === "emergency_brake";

export const known = Number.isFinite;

export const kmh = (mps) => (known(mps) ? mps * KMH_PER_MPS : null);

export const speedDigits = (speedKmh) => Math.max(0, Math.ceil(speedKmh - SLACK_KMH));

export const limitDigits = (limitKmh) => Math.max(0, Math.floor(limitKmh + SLACK_KMH));

export const isWithinTarget = ({ speedKmh, target }) => known(speedKmh) && speedDigits(speedKmh) <= limitDigits(target.speedKmh);

/** Either frame may be null. `limits` is null unless speed is being supervised. */
export function picture(position, supervision) {
  const status = STATUSES.includes(supervision?.status) ? supervision.status : "unknown";
  const supervised = position !== null && status !== "unknown" && known(supervision.permitted_mps);
  const limits = supervised ? limitsOf(supervision) : null;
  const bounds = [kmh(position?.speed_min_mps), kmh(position?.speed_max_mps)];
  const doubtKmh = bounds.every(known) ? bounds[1] - bounds[0] : 0;
  return {
    position,
    supervision,
    // An intervention stays in force when supervision can no longer go on.
    status: supervised || isBraking(status) ? status : "unknown",
    // The speed that was judged, so that the needle agrees with the arc and the status.
    speedKmh: doubtKmh >= UNKNOWN_KMH ? null : kmh((supervised ? supervision.speed_mps : null) ?? position?.speed_mps),
    speedBoundsKmh: doubtKmh >= DOUBTFUL_KMH ? bounds : null,
    limits,
    target: supervised && known(supervision.target_mps) ? targetOf(supervision) : null,
  };
}

function limitsOf(frame) {
  return {
    permittedKmh: kmh(frame.permitted_mps),
    ceilingKmh: kmh(frame.ceiling_mps),
    interventionKmh: kmh(frame.intervention_mps),
    releaseKmh: kmh(frame.release_mps),
    indicationM: frame.indication_distance_m,
    ahead: known(frame.ahead?.front_m) ? frame.ahead : null,
    stopsM: frame.stops ?? [],
  };
}

function targetOf(frame) {
  return {
    speedKmh: kmh(frame.target_mps),
    distanceM: Math.max(0, frame.target_distance_m),
    name: frame.target_name,
    kind: frame.target_kind,
    // White while it is only announced, yellow once the driver must act on it.
    monitored: frame.monitoring ? frame.monitoring !== "ceiling" : frame.status !== "normal",
  };
}
