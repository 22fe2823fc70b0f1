"""What the actions of `chainage advise` do with their arguments."""

import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import msgspec

from drivers.errors import InputError, located
from drivers.output import whole_file
from onboard.advisor.course import Trip
from onboard.advisor.dynamics import Dynamics, build_dynamics, with_mass
from onboard.advisor.inference import Advisor
from onboard.advisor.line import END_TOLERANCE_M, Line
from onboard.advisor.planner import plan
from onboard.advisor.rules import ReferenceCurves, RuleBase, encode_rules, read_rules
from onboard.advisor.runs import InfeasibleError
from onboard.advisor.timetable import read_timetable
from onboard.config import load_config
from onboard.offline.advisor import card, results
from onboard.offline.advisor.following import follow
from onboard.offline.advisor.learning import as_reference, learn, line_digest
from onboard.offline.advisor.railway import Railway
from onboard.offline.advisor.results import Document
from onboard.offline.advisor.train_files import read_advised_train

log = logging.getLogger(__name__)

INFEASIBLE = 1
ON_TIME_S = 1.0
# The train model says nothing true about a line further from its nominal voltage than this.
VOLTAGE_SHARES = (0.5, 1.4)


class _Outputs(NamedTuple):
    result: Path | None
    card: Path | None


def plan_command(args: Namespace) -> int:
    dynamics = _dynamics(args)
    trip, timetabled_s = _trip(args, _railway(args))
    due_s = _due_s(args, timetabled_s)
    try:
        with _outputs(args) as outputs:
            found = plan(trip, dynamics, due_s)
            document = results.run_document(found.run, trip.line, dynamics, found.min_time_s, due_s)
            if due_s is not None and found.run.time_s < due_s - ON_TIME_S:
                document["note"] = (
                    f"The train arrives {due_s - found.run.time_s:.0f} s early: "
                    "no slower run was found that does not waste energy."
                )
                log.warning(document["note"])
            document["profile"] = results.profile(found.run, trip.line, dynamics)
            _write(document, trip, args, outputs)
    except InfeasibleError as error:
        return _refuse(error, trip.line, args)
    return 0


def learn_command(args: Namespace) -> int:
    dynamics, railway = _dynamics(args), _railway(args)
    trip, timetabled_s = _trip(args, railway)
    if args.reference and (args.time is not None or args.timetable):
        raise InputError("--reference brings its own times. Leave out --time and --timetable.")
    for flag, values in (("--masses", args.masses), ("--delays", args.delays)):
        if values and len(values) != len(args.runs):
            raise InputError(f"{flag} needs one value for each of the {len(args.runs)} --runs.")
    try:
        with _outputs(args) as outputs:
            if args.reference or args.runs:
                base = _learn_from_journeys(args, railway, trip, timetabled_s, dynamics)
            else:
                run = plan(trip, dynamics, _due_s(args, timetabled_s)).run
                base = learn(trip, dynamics, as_reference(run, dynamics), (), args.mass_span)
            _emit(encode_rules(base), outputs.result)
    except InfeasibleError as error:
        log.error(error)
        return INFEASIBLE
    print(
        f"{len(base.rules):,} rules from {base.runs:,} {base.learned_from} runs.", file=sys.stderr
    )
    return 0


def _learn_from_journeys(
    args: Namespace, railway: Railway, trip: Trip, timetabled_s: float | None, dynamics: Dynamics
) -> RuleBase:
    from onboard.offline.advisor.journeys import as_trial, read_trace
    from onboard.offline.advisor.recorded import as_run

    config = load_config(args.config) if args.config else None
    first = read_trace(args.reference or args.runs[0], railway, trip.line, config)
    if not first.forwards and not (_names_its_ends(args) or args.route):
        trip = replace(trip, line=trip.line.between(trip.line.length_m, 0.0))
        first = read_trace(first.path, railway, trip.line, config)
    if args.reference:
        model = as_run(first, trip.line, dynamics)
        trip, reference = model.trip, as_reference(model.run, dynamics, model.notches)
    else:
        reference = as_reference(plan(trip, dynamics, _due_s(args, timetabled_s)).run, dynamics)
    curves, trials = ReferenceCurves(reference), []
    for number, path in enumerate(args.runs):
        known = number == 0 and not args.reference
        journey = first if known else read_trace(path, railway, trip.line, config)
        mass_t = args.masses[number] if args.masses else dynamics.mass_t
        driven = as_run(journey, trip.line, _dynamics(args, mass_t))
        trials.append(as_trial(driven, curves, mass_t, args.delays[number] if args.delays else 0.0))
    return learn(trip, dynamics, reference, trials, args.mass_span)


def follow_command(args: Namespace) -> int:
    base, dynamics = read_rules(args.rules), _dynamics(args)
    if len(dynamics.notch_names) != base.top_notch:
        raise InputError(
            f"has {len(dynamics.notch_names)} notches, and the rules are for a train with "
            f"{base.top_notch}. Learn rules for this train.",
            args.train,
        )
    railway = _railway(args)
    trip, advisor = _trip_of_rules(args, railway, base), Advisor(base, dynamics)
    masses = base.terms.mass_t
    if not masses[0].left <= advisor.mass_difference_t <= masses[-1].right:
        cause = f"{dynamics.mass_t:.0f} t is outside the masses that the rules were learned for."
        log.warning(located(cause, args.train))
    try:
        with _outputs(args) as outputs:
            if args.journey:
                document = _along_journey(args, railway, trip, advisor)
            else:
                document = _simulated(trip, advisor, args.late)
            _write(document, trip, args, outputs)
    except InfeasibleError as error:
        return _refuse(error, trip.line, args)
    return 0


def _simulated(trip: Trip, advisor: Advisor, late_s: float) -> Document:
    followed, dynamics = follow(trip, advisor, late_s), advisor.dynamics
    # The optimum keeps the stops' times that this driver kept.
    made = replace(trip, halts=tuple(followed.run.as_made(halt) for halt in trip.halts))
    min_time_s, optimum = results.against_optimum(followed.run, made, dynamics)
    due_s = advisor.base.section.time_s
    if min_time_s is not None and late_s + min_time_s > due_s + ON_TIME_S:
        short_s = late_s + min_time_s - due_s
        log.warning(f"The time cannot be made: flat out, the train is {short_s:.0f} s late.")
    return {
        **results.run_document(followed.run, trip.line, dynamics, min_time_s, due_s),
        **optimum,
        "repeating_reference": results.repeating_document(followed.run, trip, advisor),
        **results.advice_document(followed, trip.line, advisor),
    }


def _along_journey(args: Namespace, railway: Railway, trip: Trip, advisor: Advisor) -> Document:
    from onboard.offline.advisor.journeys import advise_along, due_times_s, read_trace
    from onboard.offline.advisor.recorded import as_run

    config, dynamics = load_config(args.config) if args.config else None, advisor.dynamics
    recorded = as_run(read_trace(args.journey, railway, trip.line, config), trip.line, dynamics)
    followed = advise_along(recorded, advisor, args.late)
    min_time_s, optimum = results.against_optimum(recorded.run, recorded.trip, dynamics)
    start_s, end_s = due_times_s(recorded, advisor.reference)
    due_s = end_s - start_s
    return {
        **results.run_document(followed.run, trip.line, dynamics, min_time_s, due_s),
        **optimum,
        **results.advice_document(followed, trip.line, advisor, recorded.notches),
    }


def _railway(args: Namespace) -> Railway:
    return Railway(args.track, args.route, args.limits, read_advised_train(args.train).train_class)


def _dynamics(args: Namespace, mass_t: float | None = None) -> Dynamics:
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


def _names_its_ends(args: Namespace) -> bool:
    return any(value is not None for value in (args.from_m, args.to_m, args.timetable))


def _trip(args: Namespace, railway: Railway) -> tuple[Trip, float | None]:
    """The trip, and its time if a timetable gives one."""
    speed_mps = args.end_speed or 0.0
    if args.timetable is None:
        return Trip(railway.line(args.from_m, args.to_m), (), speed_mps, speed_mps), None
    if args.from_m is not None or args.to_m is not None:
        raise InputError("--timetable gives the ends of the run. Leave out --from and --to.")
    timetable = read_timetable(args.timetable)
    line = railway.line(*timetable.ends_m)
    return Trip(line, timetable.halts(line), speed_mps, speed_mps), timetable.time_s


def _due_s(args: Namespace, timetabled_s: float | None) -> float | None:
    if args.time is None and timetabled_s is None:
        raise InputError("give --time, or a --timetable with an arrival in its last row.")
    return None if args.time == "fastest" else args.time or timetabled_s


def _trip_of_rules(args: Namespace, railway: Railway, base: RuleBase) -> Trip:
    section = base.section
    ends_m = section.positions_m[0], section.positions_m[-1]
    other = f"is for {section.track} from {ends_m[0]:.0f} to {ends_m[1]:.0f} m"
    try:
        line = _trip(args, railway)[0].line if _names_its_ends(args) else railway.line(*ends_m)
    except InputError as error:
        if error.path is not None:
            raise
        raise InputError(f"{other}, but {error.cause}", args.rules) from error
    misses_m = line.length_m - section.marks_m[-1], float(line.position(0.0)) - ends_m[0]
    if max(map(abs, misses_m)) > END_TOLERANCE_M:
        raise InputError(f"{other}, which is not this run. Learn rules for this one.", args.rules)
    if not args.limits and line_digest(line) != section.digest:
        log.warning(located("was learned with other limits or gradients than these.", args.rules))
    if args.end_speed is None:
        return Trip(line, section.halts, section.start_speed_mps, section.end_speed_mps)
    return Trip(line, section.halts, args.end_speed, args.end_speed)


@contextmanager
def _outputs(args: Namespace) -> Iterator[_Outputs]:
    """Opened before the work, so that a wrong name is refused at once."""
    given = [value for key, value in vars(args).items() if key not in ("output", "card")]
    inputs = [path for path in (*given, *getattr(args, "runs", ())) if isinstance(path, Path)]
    picture = getattr(args, "card", None)
    if picture:
        card.check_card(picture)
        if args.output and args.output.resolve() == picture.resolve():
            raise InputError("is named for both -o and --card.", picture)
    with ExitStack() as stack:
        yield _Outputs(
            *(
                path and stack.enter_context(whole_file(path, inputs))
                for path in (args.output, picture)
            )
        )


def _write(document: Document, trip: Trip, args: Namespace, outputs: _Outputs) -> None:
    if outputs.card:
        card.draw_card(document, trip, args.numbering, outputs.card)
    _emit(msgspec.json.format(msgspec.json.encode(document), indent=1) + b"\n", outputs.result)
    if document["feasible"]:
        print(results.summary(document), file=sys.stderr)


def _refuse(error: InfeasibleError, line: Line, args: Namespace) -> int:
    args.card = None
    with _outputs(args) as outputs:
        _write(results.infeasible_document(error, line), Trip(line), args, outputs)
    log.error(error)
    return INFEASIBLE


def _emit(content: bytes, path: Path | None) -> None:
    if path is None:
        sys.stdout.write(content.decode())
    else:
        path.write_bytes(content)
