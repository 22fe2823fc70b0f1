"""The display's process: serve the page, and keep its feed turning until told to stop."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from drivers.notify import Notifier
from onboard.cab.server import CabServer
from onboard.cab.state import Entries, Feed

log = logging.getLogger(__name__)

# How soon the server's thread notices that it is to stop.
STOP_POLL_S = 0.1


def serve(
    feed: Feed,
    http: str,
    language: str,
    max_clients: int,
    opened: Callable[[str], object] | None = None,
    entries: Entries | None = None,
) -> None:
    """Print the page's address, call `opened` with it, and serve until SIGTERM or Ctrl-C."""
    notifier = Notifier()
    with CabServer(feed, http, language, max_clients, entries) as server, _stop_signals() as stop:
        if not server.is_loopback:
            log.warning("Anyone who can reach %s can watch the display.", server.url)
        with serving(server) as thread:
            notifier.ready()
            print(f"The display is at {server.url}", flush=True)
            if opened is not None:
                opened(server.url)
            while not stop.is_set():
                feed.advance()
                if not thread.is_alive():
                    raise OSError("The page's server has stopped")
                notifier.alive(time.monotonic())
            notifier.stopping()


@contextmanager
def serving(server: CabServer) -> Iterator[threading.Thread]:
    thread = threading.Thread(target=server.serve_forever, args=(STOP_POLL_S,), daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        server.shutdown()


@contextmanager
def _stop_signals() -> Iterator[threading.Event]:
    stop = threading.Event()
    earlier = {
        number: signal.signal(number, lambda *_: stop.set())
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
