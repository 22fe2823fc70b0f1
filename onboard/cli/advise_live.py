"""`chainage advise live`: on the train until it is stopped, or through a file of frames."""

import argparse
import sys
from collections import Counter
from itertools import chain
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from drivers.errors import InputError
from onboard.cli.consumer import check_flags, connected

if TYPE_CHECKING:
    from onboard.advisor.live.duty import Duty

LISTEN = "127.0.0.1:4713"
# A driver cannot hold a speed exactly, and above the limit the advice is withdrawn.
MARGIN_KMH = 2.0

REASONS = {
    "other_map": "they were made with another map",
    "trip_pending": "they name a trip that no frame has yet brought",
    "bad_trip": "the trip that was set is unfit",
    "no_route": "no route was given or set that fits",
    "no_position": "the position or the speed is not known",
    "off_route": "the train is not on its way, or runs against it",
    "no_clock": "the timetable has times of day, and the frames have no UTC",
    "off_timetable": "the train runs long before its departure. Check --time-zone",
    "arrived": "the train has arrived",
    "no_supervision": "the speed is not supervised",
    "warning": "the supervision warns or intervenes",
    "planning": "a plan is being made",
    "no_plan": "no run can be planned from there",
    "bad_frame": "they hold impossible values",
}


def run(args: argparse.Namespace) -> int:
    check_flags(args)
    duty = duty_of(args)
    if args.frames is None:
        _run_live(args, duty)
    else:
        _run_file(args, duty)
    return 0


def duty_of(args: argparse.Namespace) -> "Duty":
    from onboard.advisor import inputs
    from onboard.advisor.live.duty import Duty
    from onboard.advisor.railway import Railway

    dynamics, timetable = inputs.dynamics_of(args), inputs.timetable_of(args)
    railway = inputs.railway_of(args, dynamics)
    if railway.railmap is None:
        raise InputError("is not a map, so no frame can be placed on it.", args.track)
    base = inputs.rules_of(args, dynamics) if args.rules else None
    if base is None and args.time is None and (timetable is None or timetable.time_s is None):
        raise InputError("give --time, --rules, or a --timetable with an arrival in its last row.")

    def describe(way: Railway) -> inputs.Service:
        if base is None:
            service = inputs.service_of(args, way, timetable)
        else:
            service = inputs.service_of_rules(args, way, timetable, base)
        return service._replace(time_s=inputs.due_time_s(args, service))

    # On a network, the route may come later, from `chainage set`.
    awaits_route = args.route is None and len(railway.railmap.tracks) > 1
    service = None if awaits_route else describe(railway)
    if args.late and (args.depart is not None or (timetable and timetable.clock)):
        raise InputError("--late has no use with times of day: the frames' clock says how late.")
    either_way = not (inputs.names_its_ends(args) or args.route or base)
    start_is_given = any(flag is not None for flag in (args.from_m, timetable, base))
    zone = _zone(args.time_zone)
    return Duty(railway, dynamics, describe, service, zone, args.late, either_way, start_is_given)


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone. Write it as Europe/Kyiv.") from None


def _run_live(args: argparse.Namespace, duty: "Duty") -> None:
    from onboard.advisor.live.frames import LiveAdvisor
    from onboard.advisor.live.planning import in_a_thread
    from onboard.advisor.live.process import Live
    from onboard.frames.consumer import run_until_stopped

    with connected(args, LISTEN, "advice", duty.railmap) as (listener, outlet):
        run_until_stopped(Live(LiveAdvisor(duty, in_a_thread), listener, outlet).turn)


def _run_file(args: argparse.Namespace, duty: "Duty") -> None:
    from onboard.advisor.live.frames import LiveAdvisor
    from onboard.frames.files import frame_writer
    from onboard.offline.frame_source import open_frames
    from onboard.train.braked import braked_train

    source = open_frames(args.frames, map_path=args.track, supervision_path=args.supervision)
    first = next(source.pairs)
    if first[1] and first[1]["reason"] == "no_train" and args.supervision is None:
        braked_train(duty.dynamics.description, args.train)
        given = {"train_path": args.train, "limits_path": args.limits, "route_path": args.route}
        source = open_frames(args.frames, map_path=args.track, **given)
        first = next(source.pairs)
    advisor, counts = LiveAdvisor(duty), Counter[str | None]()
    inputs = [args.track, args.train, args.limits, args.route, args.timetable, args.rules]
    with frame_writer(args.output, [*inputs, *(path for _, path in source.inputs)]) as write:
        for position, supervision in chain([first], source.pairs):
            write(frame := advisor.answer(position, supervision))
            counts[frame["reason"]] += 1
        if source.stop:
            raise source.stop
    for reason, count in counts.most_common():
        if reason is not None:
            print(f"{count:,} frames have no advice: {REASONS[reason]}.", file=sys.stderr)
    plans = advisor.coach.planning.count
    print(f"{args.frames}: {counts[None]:,} frames advised, by {plans} plans.", file=sys.stderr)
