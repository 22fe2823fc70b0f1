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

from drivers.common.output import whole_file
from drivers.errors import InputError, located
from onboard.advisor import inputs
from onboard.advisor.course import Trip
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.inference import Advisor
from onboard.advisor.inputs import Service, due_time_s, dynamics_of
from onboard.advisor.learning import as_reference, learn
from onboard.advisor.line import Line
from onboard.advisor.planner import plan
from onboard.advisor.railway import Railway
from onboard.advisor.replanning import is_for, replan
from onboard.advisor.rules import ReferenceCurves, RuleBase, encode_rules
from onboard.advisor.runs import InfeasibleError
from onboard.advisor.timetable import time_of_day
from onboard.config import load_config
from onboard.offline.advisor import card, results
from onboard.offline.advisor.following import follow, overheats
from onboard.offline.advisor.results import Document

log = logging.getLogger(__name__)

INFEASIBLE = 1
ON_TIME_S = 1.0
TOO_SLOW = "no slower run was found that does not waste energy."


class _Outputs(NamedTuple):
    result: Path | None
    card: Path | None


def plan_command(args: Namespace) -> int:
    dynamics = dynamics_of(args)
    service = inputs.service_of(args, inputs.railway_of(args, dynamics), inputs.timetable_of(args))
    trip, due_s = service.trip, due_time_s(args, service)
    try:
        with _outputs(args) as outputs:
            found = plan(trip, dynamics, due_s)
            document = results.run_document(found.run, trip, dynamics, found.min_time_s, due_s)
            early_s = 0.0 if due_s is None else due_s - found.run.time_s
            if early_s > ON_TIME_S:
                document["note"] = f"The train arrives {early_s:.0f} s early: {TOO_SLOW}"
                log.warning(document["note"])
            for passing in document.get("passes", ()) if due_s else ():
                if (early_s := passing["due_s"] - passing["time_s"]) > ON_TIME_S:
                    where = f"{passing['position_m']:.0f} m"
                    log.warning(f"The train passes {where} {early_s:.0f} s early: {TOO_SLOW}")
            document["profile"] = results.profile(found.run, trip.line, dynamics)
            _write(document, service, args, outputs)
    except InfeasibleError as error:
        return _refuse(error, trip.line, args)
    return 0


def learn_command(args: Namespace) -> int:
    dynamics = dynamics_of(args)
    railway = inputs.railway_of(args, dynamics)
    service = inputs.service_of(args, railway, inputs.timetable_of(args))
    if args.reference and (args.time is not None or args.timetable):
        raise InputError("--reference brings its own times. Leave out --time and --timetable.")
    for flag, values in (("--masses", args.masses), ("--delays", args.delays)):
        if values and len(values) != len(args.runs):
            raise InputError(f"{flag} needs one value for each of the {len(args.runs)} --runs.")
    try:
        with _outputs(args) as outputs:
            if args.reference or args.runs:
                base = _learn_from_journeys(args, railway, service, dynamics)
            else:
                run = plan(service.trip, dynamics, due_time_s(args, service)).run
                reference = as_reference(run, dynamics)
                base = learn(service.trip, dynamics, reference, (), args.mass_span)
            _emit(encode_rules(base), outputs.result)
    except InfeasibleError as error:
        log.error(error)
        return INFEASIBLE
    print(
        f"{len(base.rules):,} rules from {base.runs:,} {base.learned_from} runs.", file=sys.stderr
    )
    return 0


def _learn_from_journeys(
    args: Namespace, railway: Railway, service: Service, dynamics: Dynamics
) -> RuleBase:
    from onboard.offline.advisor.journeys import as_trial, read_trace
    from onboard.offline.advisor.recorded import as_run

    config, trip = load_config(args.config) if args.config else None, service.trip
    first = read_trace(args.reference or args.runs[0], railway, trip.line, config)
    if not first.forwards and not (inputs.names_its_ends(args) or args.route):
        trip = replace(trip, line=trip.line.between(trip.line.length_m, 0.0))
        first = read_trace(first.path, railway, trip.line, config)
    if args.reference:
        model = as_run(first, trip.line, dynamics)
        trip, reference = model.trip, as_reference(model.run, dynamics, model.notches)
    else:
        reference = as_reference(plan(trip, dynamics, due_time_s(args, service)).run, dynamics)
    curves, trials = ReferenceCurves(reference), []
    for number, path in enumerate(args.runs):
        known = number == 0 and not args.reference
        journey = first if known else read_trace(path, railway, trip.line, config)
        mass_t = args.masses[number] if args.masses else dynamics.mass_t
        driven = as_run(journey, trip.line, dynamics_of(args, mass_t))
        trials.append(as_trial(driven, curves, mass_t, args.delays[number] if args.delays else 0.0))
    return learn(trip, dynamics, reference, trials, args.mass_span)


def follow_command(args: Namespace) -> int:
    dynamics = dynamics_of(args)
    railway = inputs.railway_of(args, dynamics)
    base = inputs.rules_of(args, dynamics)
    service = inputs.service_of_rules(args, railway, inputs.timetable_of(args), base)
    trip, learned = service.trip, Advisor(base, dynamics)
    try:
        with _outputs(args) as outputs:
            advisor = _for_the_day(args, trip, learned)
            if args.journey:
                document = _along_journey(args, railway, trip, advisor)
            else:
                document = _simulated(trip, advisor, learned, args.late)
            document["replanned"] = advisor is not learned
            _write(document, service, args, outputs)
    except InfeasibleError as error:
        return _refuse(error, trip.line, args)
    return 0


def _for_the_day(args: Namespace, trip: Trip, learned: Advisor) -> Advisor:
    """The rules as they were learned, or new ones where those do not cover this run."""
    base, dynamics, masses = learned.base, learned.dynamics, learned.base.terms.mass_t
    if not masses[0].left <= learned.mass_difference_t <= masses[-1].right:
        cause = f"{dynamics.mass_t:.0f} t is outside the masses that the rules were learned for"
        where = args.train
    elif not is_for(base, trip, dynamics):
        cause, where = "was learned with other limits or gradients than these", args.rules
    elif not args.journey and overheats(trip, learned, args.late):
        cause, where = "would take this train's motors to their heating limit", args.rules
    else:
        return learned
    log.warning(located(f"{cause}, so the run is planned again, with rules of its own.", where))
    _, fresh = replan(trip, dynamics, base.section.time_s, 0.0 if args.journey else args.late)
    return Advisor(fresh, dynamics)


def _simulated(trip: Trip, advisor: Advisor, learned: Advisor, late_s: float) -> Document:
    followed, dynamics = follow(trip, advisor, late_s), advisor.dynamics
    # The optimum keeps the times on the way that this driver kept.
    made = followed.run.as_made(trip)
    min_time_s, optimum = results.against_optimum(followed.run, made, dynamics)
    due_s = learned.base.section.time_s
    if min_time_s is not None and late_s + min_time_s > due_s + ON_TIME_S:
        short_s = late_s + min_time_s - due_s
        log.warning(f"The time cannot be made: flat out, the train is {short_s:.0f} s late.")
    return {
        **results.run_document(followed.run, trip, dynamics, min_time_s, due_s),
        **optimum,
        "repeating_reference": results.repeating_document(followed.run, trip, learned),
        **results.advice_document(followed, trip.line, advisor),
    }


def _along_journey(args: Namespace, railway: Railway, trip: Trip, advisor: Advisor) -> Document:
    from onboard.offline.advisor.journeys import advise_along, due_times_s, read_trace
    from onboard.offline.advisor.recorded import as_run

    config, dynamics = load_config(args.config) if args.config else None, advisor.dynamics
    recorded = as_run(read_trace(args.journey, railway, trip.line, config), trip.line, dynamics)
    followed = advise_along(recorded, trip, advisor, args.late)
    min_time_s, optimum = results.against_optimum(recorded.run, recorded.trip, dynamics)
    start_s, end_s = due_times_s(recorded, advisor.reference)
    due_s = end_s - start_s
    return {
        **results.run_document(followed.run, trip, dynamics, min_time_s, due_s),
        **optimum,
        **results.advice_document(followed, trip.line, advisor, recorded.notches),
    }


@contextmanager
def _outputs(args: Namespace) -> Iterator[_Outputs]:
    """Opened before the work, so that a wrong name is refused at once."""
    given = [value for key, value in vars(args).items() if key not in ("output", "card")]
    sources = [path for path in (*given, *getattr(args, "runs", ())) if isinstance(path, Path)]
    picture = getattr(args, "card", None)
    if picture:
        card.check_card(picture)
        if args.output and args.output.resolve() == picture.resolve():
            raise InputError("is named for both -o and --card.", picture)
    with ExitStack() as stack:
        yield _Outputs(
            *(
                path and stack.enter_context(whole_file(path, sources))
                for path in (args.output, picture)
            )
        )


def _write(document: Document, service: Service, args: Namespace, outputs: _Outputs) -> None:
    if service.clock:
        document = {"departure": time_of_day(service.clock.departure_s), **document}
    if outputs.card:
        card.draw_card(document, service, args.numbering, args.language, outputs.card)
    _emit(msgspec.json.format(msgspec.json.encode(document), indent=1) + b"\n", outputs.result)
    if document["feasible"]:
        print(results.summary(document), file=sys.stderr)


def _refuse(error: InfeasibleError, line: Line, args: Namespace) -> int:
    args.card = None
    with _outputs(args) as outputs:
        _write(
            results.infeasible_document(error, line), Service(Trip(line), None, None), args, outputs
        )
    log.error(error)
    return INFEASIBLE


def _emit(content: bytes, path: Path | None) -> None:
    if path is None:
        sys.stdout.write(content.decode())
    else:
        path.write_bytes(content)
