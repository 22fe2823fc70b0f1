"""Run the daemon: read the serial ports, and send a position frame at every tick.

SIGTERM stops it. SIGHUP reloads the motion rules.

Example:
  chainage run --config /etc/chainage/chainage.toml
"""

import argparse
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from onboard.config import load_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, required=True, metavar="TOML", help="the configuration file"
    )


def run(args: argparse.Namespace) -> int:
    # Compiling may take long, and an exception raised inside the compiler can be swallowed.
    # Nothing is open yet that needs closing, and the rules are still to be read.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # The loop uses no linear algebra, and each thread of it would cost memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    config = load_config(args.config)
    devices = [os.path.realpath(port.device) for port in config.port]
    if not devices:
        raise InputError('names no port. Add [[port]] with device = "/dev/ttyS1".', args.config)
    if len(set(devices)) < len(devices):
        raise InputError("names one device in two ports.", args.config)

    with _hidden("scipy"):
        from onboard.cli.compiling import compile_notice

        with compile_notice():
            from onboard.daemon.journal import Journal
            from onboard.daemon.live import Daemon

    with Journal() as journal:
        try:
            daemon = Daemon(config, journal)
        except InputError as error:
            raise InputError(error.cause, error.path or args.config, error.line) from error
        daemon.run()
    return 0


@contextmanager
def _hidden(library: str) -> Iterator[None]:
    """numba loads SciPy's linear algebra if it finds it: 18 MB that no kernel of ours uses."""
    modules: dict[str, Any] = sys.modules
    modules.setdefault(library, None)
    try:
        yield
    finally:
        if modules[library] is None:
            del modules[library]
