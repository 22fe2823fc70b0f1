"""The log, written from a thread: a reader of standard error that stalls must not stop the loop."""

import logging
import os
import queue
import threading
import time
from contextlib import suppress

STANDARD_ERROR = 2
MAX_LINES = 256
# A line that has taken this long is not being read.
BLOCKED_S = 1.0


class Journal(logging.Handler):
    """While it is open it takes the place of every other handler."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[bytes | None] = queue.Queue(MAX_LINES)
        self._writing_since: float | None = None
        self._thread = threading.Thread(target=self._write, name="journal", daemon=True)

    def __enter__(self) -> "Journal":
        root = logging.getLogger()
        self._before = root.handlers
        root.handlers = [self]
        logging.getLogger(__package__).setLevel(logging.INFO)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger().handlers = self._before
        with suppress(queue.Full):
            self._lines.put_nowait(None)
            self._thread.join(BLOCKED_S)

    def is_blocked(self, now: float) -> bool:
        since = self._writing_since
        return since is not None and now - since > BLOCKED_S

    def emit(self, record: logging.LogRecord) -> None:
        line = " ".join(record.getMessage().splitlines())
        with suppress(queue.Full):
            self._lines.put_nowait(f"{line}\n".encode(errors="replace"))

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            self._writing_since = time.monotonic()
            # Not through sys.stderr, whose lock a blocked write would still hold at exit.
            with suppress(OSError):
                os.write(STANDARD_ERROR, line)
            self._writing_since = None
