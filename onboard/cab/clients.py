"""The caps on pages and on connections. A newcomer never displaces a page that is being served."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

# A page asks about fourteen times a second. One that has not for this long has gone.
SEAT_KEPT_S = 2.0
# A browser opens six connections while it loads the page, and keeps a few spare.
CONNECTIONS_A_PAGE = 8

Page = tuple[str, str]  # its host, and the name that it gave itself


class Clients:
    def __init__(self, max_pages: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._max_pages, self._clock = max_pages, clock
        self._lock = threading.Lock()
        self._seen_at: dict[Page, float] = {}
        self._polls_on: dict[Page, socket.socket] = {}
        self._connections: list[socket.socket] = []  # the oldest first

    def connect(self, connection: socket.socket) -> None:
        """At the cap, the oldest connection on which no served page polls is closed."""
        with self._lock:
            # There is room for one page more, which loads only to say that it is one too many.
            if len(self._connections) >= CONNECTIONS_A_PAGE * (self._max_pages + 1):
                idle = next(c for c in self._connections if c not in self._polls_on.values())
                self._connections.remove(idle)
                with suppress(OSError):
                    idle.shutdown(socket.SHUT_RDWR)
            self._connections.append(connection)

    def disconnect(self, connection: socket.socket) -> None:
        with self._lock, suppress(ValueError):
            self._connections.remove(connection)

    def admit(self, page: Page, connection: socket.socket, is_local: bool) -> bool:
        """Whether the page is served. The last place is kept for the cab's own screen."""
        with self._lock:
            now = self._clock()
            for gone in [p for p, seen_at in self._seen_at.items() if now - seen_at > SEAT_KEPT_S]:
                del self._seen_at[gone], self._polls_on[gone]
            places = self._max_pages if is_local else self._max_pages - 1
            if page not in self._seen_at and len(self._seen_at) >= places:
                return False
            self._seen_at[page], self._polls_on[page] = now, connection
            return True

    def close(self) -> None:
        with self._lock:
            for connection in self._connections:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
