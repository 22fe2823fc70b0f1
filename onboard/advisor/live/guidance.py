"""One plan for the way to the next timed stop, and what it tells a driver at a given moment."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from drivers.errors import InputError
from onboard.advisor import layout as at
from onboard.advisor.dynamics import Dynamics, build_dynamics, with_mass
from onboard.advisor.inference import Advisor, nearest_notch
from onboard.advisor.layout import COAST
from onboard.advisor.live.duty import Stage
from onboard.advisor.live.restrictions import Restrictions
from onboard.advisor.replanning import replan
from onboard.advisor.runs import Run, first_state
from onboard.advisor.steering import Steering
from onboard.train.braked import BrakedTrain, braked_train
from onboard.train.description import Train

# A plan brakes with this share of what the service brake gives, so that a late driver can catch up.
PLANNED_BRAKING = 0.8
# A way of driving that lasts less than this is not announced.
SHORTEST_PHASE_S = 4.0
# Twice a driver's reaction. No notch is advised for less.
SHORTEST_NOTCH_S = 8.0
# The slowest driver's reaction. Advice stands this long before it is changed to keep time.
SHOWN_S = 5.0
# In a step of the regenerative brake, the advised speed is that of so many seconds on.
BRAKING_AHEAD_S = 2.0
# A train that brakes or holds is still at its ceiling when it is this far under it.
AT_CEILING_MPS = {"brake": 2.0, "hold": 0.6}


class Moment(NamedTuple):
    """The head of the train along the trip, and the time since the timetabled departure."""

    distance_m: float
    speed_mps: float
    time_s: float
    rise_c: float


class Phase(NamedTuple):
    """A way of driving: `power`, `hold`, `coast`, `brake` or `stand`, and where it begins."""

    action: str
    notch: int
    distance_m: float
    speed_mps: float


class Cue(NamedTuple):
    """`now.speed_mps` is the most that the train should run at. `late_s` is at `timing_name`."""

    now: Phase
    next: Phase | None
    late_s: float | None
    timing_name: str | None
    basis: str | None = None
    is_off_plan: bool = False


def as_driven(declared: Dynamics, mass_t: float, rise_c: float) -> Dynamics:
    """The train as it now is, with the braking that a driver would use."""
    train = declared.description
    train = train if mass_t == declared.mass_t else with_mass(train, mass_t)
    assert train.rotating_mass_factor
    rates_mps2 = [train.max_deceleration_mps2 or np.inf]
    if train.brake and train.brake.max_force_kn:
        rates_mps2.append(train.brake.max_force_kn / (mass_t * train.rotating_mass_factor))
    if braked := supervised(train):
        rates_mps2 += [figure for _, figure in braked.service_mps2]
    heating = train.heating and structs.replace(
        train.heating, start_rise_c=min(rise_c, train.heating.max_rise_c)
    )
    gentle_mps2 = PLANNED_BRAKING * min(rates_mps2)
    train = structs.replace(train, max_deceleration_mps2=gentle_mps2, heating=heating)
    return build_dynamics(train, declared.voltage_share)


def supervised(train: Train) -> BrakedTrain | None:
    """None if the file does not describe the brakes for the braking module."""
    with suppress(InputError):
        return braked_train(train)
    return None


class Guidance:
    """Making one takes as long as a plan, and raises `InfeasibleError` if there is none."""

    def __init__(
        self,
        stage: Stage,
        restrictions: Restrictions,
        declared: Dynamics,
        mass_t: float,
        start: Moment,
    ) -> None:
        self.mass_t, self.from_m = mass_t, start.distance_m
        self.dynamics = dynamics = as_driven(declared, mass_t, start.rise_c)
        trip = restrictions.imposed_on(stage.trip, start.distance_m)
        braked = supervised(declared.description)
        self._trip = trip = replace(trip, start_speed_mps=start.speed_mps, supervised=braked)
        run, base = replan(trip, dynamics, stage.due_s, start.time_s)
        # Its ceiling is also the speed at which a train with time to spare is held on a descent.
        self._course = run.course
        self.steering = Steering(Advisor(base, dynamics), trip, self._course)
        self.arrival_s = base.section.time_s
        self._timings = [*((it.time_s, it.name) for it in trip.passes), (stage.due_s, stage.name)]

    def grade_n(self, distance_m: float) -> float:
        return float(self._course[self.steering.node_at(distance_m - self.from_m), at.GRADE_FORCE])

    def ceiling_mps(self, distance_m: float) -> float:
        places_m, ceilings_mps = self._course[:, at.DISTANCE], self._course[:, at.CEILING]
        node = self.steering.node_at(distance_m - self.from_m)
        part = slice(node, node + 2)
        square = np.interp(distance_m - self.from_m, places_m[part], ceilings_mps[part] ** 2)
        return float(np.sqrt(square))

    def cue(self, moment: Moment, last: Phase | None, shown_s: float) -> Cue:
        """`last` is what has been advised for the last `shown_s`."""
        action = last.action if last else ""
        distance_m = min(max(moment.distance_m - self.from_m, 0.0), self._trip.line.length_m)
        state = first_state(self._trip, self.dynamics, moment.time_s)
        speed_mps, ceiling_mps = moment.speed_mps, self.ceiling_mps(moment.distance_m)
        if speed_mps > max(ceiling_mps - AT_CEILING_MPS.get(action, 0.0), 0.0):
            speed_mps = ceiling_mps
        state[[at.SPEED, at.RISE]] = speed_mps, moment.rise_c
        step = self.steering.step(distance_m, state)
        advice = step.advice
        outlook = self.steering.outlook(step)
        notch = self._within_heat(advice.notch, outlook, last)
        now, following = self._phases(outlook, notch, speed_mps)
        if last and following and now.action != "brake" and now.notch != last.notch:
            now = self._drivable(last, now, following, speed_mps)
            if (now.action, now.notch) == (following.action, following.notch):
                rest = outlook.beyond(following.distance_m - self.from_m)
                merged, following = self._phases(rest, now.notch, speed_mps)
                now = now._replace(speed_mps=max(now.speed_mps, merged.speed_mps))
        if last and shown_s < SHOWN_S and self._can_wait(last, now, speed_mps):
            following = now._replace(distance_m=now.distance_m + speed_mps * (SHOWN_S - shown_s))
            now = Phase(last.action, last.notch, now.distance_m, min(last.speed_mps, ceiling_mps))
        self.steering.notch = now.notch
        due_s, name = self._timings[step.leg]
        # A forecast by the reference's notches says little of a train that is far from it.
        miss_s = (
            min(step.miss_s, advice.time_difference_s, key=abs) if step.is_off_plan else step.miss_s
        )
        late_s = self.steering.arrivals_s[step.leg] - due_s + miss_s
        return Cue(now, following, float(late_s), name, advice.basis, step.is_off_plan)

    def _within_heat(self, notch: int, outlook: Run, last: Phase | None) -> int:
        """The rules have no term for heat. A notch in use stays until the motors are at their
        limit, and another is not taken up if it would soon bring them there."""
        rise_c, guard, control = outlook.states[0, [at.RISE, at.GUARD, at.CONTROL]]
        stays = last and last.notch == notch and rise_c < self.dynamics.train[at.MAX_RISE]
        return int(control) - COAST if guard == at.HEAT_GUARD and not stays else notch

    def _can_wait(self, last: Phase, now: Phase, speed_mps: float) -> bool:
        """A change that only keeps time can. To shut off or to brake for a limit cannot."""
        is_usable = self.dynamics.at_speed(speed_mps)[last.notch + COAST, at.USABLE] > 0
        is_for_time = now.action == "power" or (last.action == "coast" and now.notch < 0)
        is_change = last.action in ("power", "coast") and now.notch != last.notch
        return bool(is_change and is_for_time and is_usable and speed_mps > 0)

    def _drivable(self, last: Phase, now: Phase, following: Phase, speed_mps: float) -> Phase:
        """A notch for a moment is lost in a driver's reaction. On the way from one notch to another
        it is left out, and a burst is spread over a longer time in a gentler notch."""
        seconds = (following.distance_m - now.distance_m) / max(speed_mps, 1.0)
        if seconds >= SHORTEST_NOTCH_S or following.action in ("brake", "stand"):
            return now
        table = self.dynamics.at_speed(speed_mps)
        notches = np.array([last.notch, now.notch, following.notch])
        last_n, now_n, next_n = table[notches + COAST, at.FORCE]
        if (last_n - now_n) * (now_n - next_n) > 0:
            is_nearer_last = abs(last_n - now_n) < abs(now_n - next_n)
            notch = last.notch if is_nearer_last else following.notch
        elif (now_n - last_n) * (last_n - next_n) > 0:
            notch = last.notch
        else:
            notch = nearest_notch(table, next_n + (now_n - next_n) * seconds / SHORTEST_NOTCH_S)
        if not table[notch + COAST, at.USABLE] or notch < 0:
            return now
        action = "coast" if notch == 0 else "hold" if now.action == "hold" else "power"
        return now._replace(action=action, notch=notch)

    def _phases(self, run: Run, notch: int, speed_mps: float) -> tuple[Phase, Phase | None]:
        """The present way of driving and the next, from the run that is expected."""
        places_m, speeds_mps = run.distances_m + self.from_m, run.states[:, at.SPEED]
        if len(places_m) < 2:
            return Phase("power" if notch > 0 else "coast", notch, places_m[0], speed_mps), None
        regimes = run.regimes(self.dynamics)
        notches = np.where(run.forces_n(self.dynamics) > 0, run.controls - COAST, 0)
        notches = np.minimum(run.controls - COAST, notches)
        edges = np.flatnonzero((regimes[1:] != regimes[:-1]) | (notches[1:] != notches[:-1])) + 1
        starts, ends = np.r_[0, edges], np.r_[edges, len(regimes)]
        times_s = run.states[:, at.TIME]
        is_lasting = times_s[ends] - times_s[starts] >= SHORTEST_PHASE_S
        is_lasting |= speeds_mps[ends] == 0
        action = str(regimes[0])
        if action == "coast" and notch > 0:
            action = "hold"
        elif action == "power" and notch <= 0:
            # The forecast has drawn a slow train up to its stop, which the driver sees for himself.
            action = "coast"
        later = [
            node
            for node in starts[is_lasting]
            if node and (regimes[node], notches[node]) != (action, notches[0])
        ]
        last = later[0] if later else len(regimes)
        if stops := np.flatnonzero(speeds_mps[1 : last + 1] == 0).tolist():
            last = stops[0] + 1
        if speeds_mps[last] == 0:
            following = Phase("stand", 0, places_m[last], 0.0)
        elif later:
            following = Phase(
                str(regimes[last]), int(notches[last]), places_m[last], speeds_mps[last]
            )
        else:
            following = None
        if action != "brake":
            top_mps = speeds_mps[: last + 1].max()
        elif notch < 0:
            top_mps = np.interp(times_s[0] + BRAKING_AHEAD_S, times_s, speeds_mps)
        else:
            top_mps = self.ceiling_mps(places_m[0])
        notch = min(notch, 0) if action == "brake" else notch
        return Phase(action, notch, places_m[0], float(top_mps)), following
