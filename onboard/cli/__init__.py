"""The `chainage` command.

Each command is a module here, imported only when it is asked for. Its docstring is its help and
ends with an example. It has `add_arguments(parser)`, and `run(args)`, which returns the exit
status. It imports its workings inside `run`, so that `--help` answers at once.
"""

import argparse
import io
import logging
import signal
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module

from drivers.errors import InputError, located
from onboard import __version__

BAD_INPUT = 2

COMMANDS = {
    "demo": "simulate a journey through a tunnel, replay it and show the result",
    "map": "build, survey, check, draw or export a map",
    "route": "plan a trip's route between stations, or find the one that a journey ran",
    "locate": "add the line's coordinate to a table of points",
    "fixes": "list a journey's satellite fixes as they are read",
    "replay": "turn a journey or a recording into position frames",
    "report": "make an HTML page about a journey",
    "summary": "give a row for each of a fleet's journeys",
    "simulate": "make a journey with its truth",
    "calibrate": "work a configuration out from a trial run",
    "loops": "train or draw the occupancy model",
    "run": "run the daemon on the vehicle's ports",
    "set": "give the running daemon a train, limits, a route, a cab or a position",
    "status": "show what the running daemon sees",
    "doctor": "check an installation, and find what is on each port",
    "bench": "play a journey into a device and judge its frames",
    "brake": "supervise speed against the braking curves",
    "cab": "serve the driver's display",
    "advise": "plan the least-energy run, learn driving rules, and advise on the way",
    "fund": "work out the fund of train numbers",
}
# These can compile for long. `run` and `demo` say so themselves.
COMPILING = ("replay", "report", "summary", "brake", "advise", "calibrate")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that has no "±" or no Cyrillic must not end a command.
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    try:
        args = _parser(words[0] if words else None).parse_args(words)
        with _compile_notice(words[0]):
            return int(args.run_command(args))
    except InputError as error:
        print(error, file=sys.stderr)
    except BrokenPipeError:
        # The reader of our output, such as `head`, has had enough.
        sys.stdout = sys.stderr
        return 128 + signal.SIGPIPE
    except OSError as error:
        print(located(f"{error.strerror or error}.", error.filename), file=sys.stderr)
    except MemoryError:
        print("This input needs more memory than there is. Split it.", file=sys.stderr)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return BAD_INPUT


def _compile_notice(command: str) -> AbstractContextManager[object]:
    if command not in COMPILING:
        return nullcontext()
    from onboard.cli.compiling import compile_notice

    return compile_notice()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="chainage",
        description="Where the train is on the line, and how sure that is. "
        "Chainage advises and is not certified.",
        epilog="Example: chainage demo",
    )
    parser.add_argument("--version", action="version", version=f"chainage {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if name == chosen:
            module = import_module(f"{__name__}.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser
