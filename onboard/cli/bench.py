"""Play a journey in real time into a device's serial ports, and judge the frames that it sends.

The exit status is 1 if a check fails. Times are the journey's own, in seconds. Never run it on a
train in service: the device takes the journey for real. Ctrl-C, SIGTERM or 30 s with no frame end
the run, and the reports are still written.

Example:
  chainage bench journey.log --port /dev/ttyUSB0 --listen 127.0.0.1:4720 \\
      --truth truth.csv --fault unplug@60 --to 120 -o bench.json --junit bench.xml
"""

import argparse
import logging
import math
import signal
from contextlib import ExitStack
from pathlib import Path

from drivers.common.output import whole_file
from drivers.errors import InputError
from onboard.offline.bench.faults import DEFAULT_LENGTH_S, KINDS, parse_fault

log = logging.getLogger(__name__)

JOURNEY_HELP = "anything that `replay` reads, but no pipe. Bare fixes are played as RMC and GGA"
FAULTS_HELP = """\
faults, the time to recover from the first good fix, and what the frames must show.
Leave that time free before the next fault. One that would change no sentence is refused:"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("journey", type=Path, metavar="JOURNEY", help=JOURNEY_HELP)
    add(
        "--port",
        action="append",
        required=True,
        metavar="DEV",
        help="a serial port, or pty:PATH to make a pseudo-terminal there, or the address that "
        "the device has as tcp://, udp://, gpsd:// or can://. "
        "A second one takes the sensors, and a third the loops",
    )
    add("--baud", type=_baud, default=115200, help="of every port (default: %(default)s)")
    add("--ubx", action="store_true", help="send the fixes as UBX, and not as NMEA")
    add("--listen", required=True, metavar="ADDR", help="where the device sends its frames")
    add("--key-file", type=Path, metavar="FILE", help="the key that the frames are signed with")
    add("--truth", type=Path, metavar="CSV", help="t,coordinate_m,speed_mps, to judge the error")
    add(
        "--fault",
        action="append",
        default=[],
        metavar="KIND@T[+SECONDS]",
        help=f"inject a fault, for {DEFAULT_LENGTH_S:g} s unless said. May be repeated",
    )
    add("--from", dest="from_s", type=_finite, metavar="T", help="start here in the journey")
    add("--to", dest="to_s", type=_finite, metavar="T", help="stop here")
    for flag, default, unit, meaning in (
        ("--wait", 5, "SECONDS", "for a first frame, and for a pty to be opened, before playing"),
        ("--rate", 50, "HZ", "the frame rate to expect"),
        ("--max-gap", 0.2, "SECONDS", "the longest pause between frames"),
        ("--max-latency", 0.1, "SECONDS", "from a sentence to its frame, at p95"),
        ("--max-error", 5, "METRES", "of the coordinate, at p95"),
    ):
        add(flag, type=_positive, default=default, metavar=unit, help=f"{meaning} ({default})")
    add("-o", "--output", type=Path, required=True, metavar="REPORT.json", help="the report")
    add("--junit", type=Path, metavar="REPORT.xml", help="the same, for a CI server")
    parser.epilog = "\n".join([FAULTS_HELP, *map(_fault_help, KINDS)])


def _fault_help(name: str) -> str:
    kind = KINDS[name]
    signs = " or ".join(kind.shown_by)
    return f"  {name:18}{kind.does:42}{kind.recovery_s:3.0f} s  {signs}".rstrip()


def run(args: argparse.Namespace) -> int:
    from onboard.frames.listener import Listener
    from onboard.frames.signing import read_key
    from onboard.offline.bench import report
    from onboard.offline.bench.checks import TIMING_S, Limits, judge
    from onboard.offline.bench.script import Script
    from onboard.offline.bench.session import play
    from onboard.offline.bench.wires import Harness
    from onboard.offline.truth_file import read_truth

    faults = sorted(dict.fromkeys(map(parse_fault, args.fault)), key=lambda fault: fault.from_s)
    script = Script(args.journey, faults, args.from_s, args.to_s)
    truth = args.truth and read_truth(args.truth)
    if truth and not ((truth.t >= script.from_s) & (truth.t <= script.to_s)).any():
        cause = f"has no row from {script.from_s:.12g} to {script.to_s:.12g} s, which is played."
        raise InputError(cause, args.truth)
    if args.junit and args.junit.resolve() == args.output.resolve():
        raise InputError("is given for both -o and --junit. Choose two names.", args.junit)
    inputs = [args.journey, args.truth, args.key_file]
    with ExitStack() as stack:
        outputs = [
            (stack.enter_context(whole_file(path, inputs)), form)
            for path, form in ((args.output, report.as_json), (args.junit, report.as_junit))
            if path
        ]
        # A CI server's timeout must still leave a report, and no link to a dead terminal.
        usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, usual)
        listener = stack.enter_context(Listener(args.listen, read_key(args.key_file)))
        with Harness(args.port, args.baud, args.ubx) as harness:
            session = play(script, harness, listener, truth, args.wait)
        checks = judge(session, Limits(args.rate, args.max_gap, args.max_latency, args.max_error))
        for scratch, form in outputs:
            scratch.write_bytes(form(args.journey, session, checks))
    if (late_s := report.own_lateness_s(session)) > TIMING_S:
        log.warning("The bench itself ran %.3f s late at p99. Use a quieter machine.", late_s)
    print(report.as_text(checks))
    return 0 if report.passed(checks) else 1


def _finite(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _positive(text: str) -> float:
    if (value := _finite(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return value


def _baud(text: str) -> int:
    if not 300 <= (value := _finite(text)) <= 4_000_000:
        raise argparse.ArgumentTypeError(f"{text} is not a baud rate")
    return round(value)
