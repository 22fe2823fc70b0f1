"""The real commands as processes, on ports of their own."""

import re
import socket
import subprocess
from contextlib import contextmanager

from tests.support import COMMAND, environment


def free_address(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def running(*words, **variables):
    command = [*COMMAND, *map(str, words)]
    with subprocess.Popen(
        command, env=environment(**variables), stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def announced(process):
    """The address on the next line that `chainage cab` prints."""
    return re.search(r"\S+:\d+/?", process.stdout.readline())[0]


@contextmanager
def live_cab(*flags, listen="127.0.0.1:0", http="127.0.0.1:0", **variables):
    with running("cab", "--listen", listen, "--http", http, *flags, **variables) as process:
        process.listen, process.url = announced(process), announced(process)
        yield process
