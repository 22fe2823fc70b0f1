"""The trip and the train, from the flags that the actions of `chainage advise` share."""

from argparse import Namespace
from dataclasses import replace
from typing import NamedTuple

from drivers.common.units import MPS_PER_KMH
from drivers.errors import InputError
from onboard.advisor.course import Trip
from onboard.advisor.dynamics import Dynamics, build_dynamics, with_mass
from onboard.advisor.line import END_TOLERANCE_M
from onboard.advisor.railway import Railway, open_railway
from onboard.advisor.rules import RuleBase, read_rules
from onboard.advisor.timetable import Clock, Timetable, read_timetable
from onboard.advisor.train_files import read_advised_train

# The train model says nothing true about a line further from its nominal voltage than this.
VOLTAGE_SHARES = (0.5, 1.4)


class Service(NamedTuple):
    """A trip with its running time, and the time of day at which it leaves. Either may be None."""

    trip: Trip
    time_s: float | None
    clock: Clock | None


def railway_of(args: Namespace, dynamics: Dynamics) -> Railway:
    files, train_class = (args.track, args.route, args.limits), dynamics.description.train_class
    return open_railway(*files, args.numbering, args.path, train_class)


def timetable_of(args: Namespace) -> Timetable | None:
    if args.timetable is None:
        return None
    if args.from_m is not None or args.to_m is not None:
        raise InputError("--timetable gives the ends of the run. Leave out --from and --to.")
    return read_timetable(args.timetable, args.numbering, args.depart)


def dynamics_of(args: Namespace, mass_t: float | None = None) -> Dynamics:
    train = read_advised_train(args.train)
    if mass_t := mass_t or args.mass:
        train = with_mass(train, mass_t)
    if args.voltage is None:
        return build_dynamics(train)
    nominal_v = train.traction.line_voltage_v if train.traction else None
    if nominal_v is None:
        raise InputError("--voltage needs the nominal traction.line_voltage_v.", args.train)
    if not VOLTAGE_SHARES[0] <= args.voltage / nominal_v <= VOLTAGE_SHARES[1]:
        raise InputError(f"--voltage {args.voltage:g} is too far from the train's {nominal_v:g} V.")
    return build_dynamics(train, args.voltage / nominal_v)


def names_its_ends(args: Namespace) -> bool:
    return any(value is not None for value in (args.from_m, args.to_m, args.timetable))


def service_of(args: Namespace, railway: Railway, timetable: Timetable | None) -> Service:
    speed_mps = args.end_speed or 0.0
    line = railway.line(*(timetable.ends_m if timetable else (args.from_m, args.to_m)))
    trip = Trip(line, (), speed_mps, speed_mps, margin_mps=(args.margin or 0.0) * MPS_PER_KMH)
    if timetable is None:
        return Service(trip, None, None if args.depart is None else Clock(args.depart))
    halts, passes = timetable.calls(line)
    ends = zip((0.0, line.length_m), timetable.names, strict=True)
    line = replace(line, places=(*line.places, *((at_m, name) for at_m, name in ends if name)))
    trip = replace(trip, line=line, halts=halts, passes=passes)
    return Service(trip, timetable.time_s, timetable.clock)


def due_time_s(args: Namespace, service: Service) -> float | None:
    """None asks for the fastest run."""
    if args.time is None and service.time_s is None:
        raise InputError("give --time, or a --timetable with an arrival in its last row.")
    return None if args.time == "fastest" else args.time or service.time_s


def rules_of(args: Namespace, dynamics: Dynamics) -> RuleBase:
    base = read_rules(args.rules)
    if len(dynamics.notch_names) != base.top_notch:
        raise InputError(
            f"has {len(dynamics.notch_names)} notches, and the rules are for a train with "
            f"{base.top_notch}. Learn rules for this train.",
            args.train,
        )
    return base


def service_of_rules(
    args: Namespace, railway: Railway, timetable: Timetable | None, base: RuleBase
) -> Service:
    """The stops and the times are those of the rules."""
    section = base.section
    ends_m = section.positions_m[0], section.positions_m[-1]
    other = f"is for {section.track} from {ends_m[0]:.0f} to {ends_m[1]:.0f} m"
    if not names_its_ends(args):
        args = Namespace(**vars(args) | {"from_m": ends_m[0], "to_m": ends_m[1]})
    try:
        trip, _, clock = service_of(args, railway, timetable)
    except InputError as error:
        if error.path is not None:
            raise
        raise InputError(f"{other}, but {error.cause}", args.rules) from error
    line = trip.line
    misses_m = line.length_m - section.marks_m[-1], float(line.position(0.0)) - ends_m[0]
    if max(map(abs, misses_m)) > END_TOLERANCE_M:
        raise InputError(f"{other}, which is not this run. Learn rules for this one.", args.rules)
    trip = replace(trip, halts=section.halts, passes=section.passes)
    if args.end_speed is None:
        speeds = section.start_speed_mps, section.end_speed_mps
        trip = replace(trip, start_speed_mps=speeds[0], end_speed_mps=speeds[1])
    return Service(trip, section.time_s, clock)
