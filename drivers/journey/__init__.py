"""Every form of journey behind one interface. The form is known by content, not by name."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

from drivers.decoder import Decoder
from drivers.errors import InputError, located
from drivers.journey import self_timed, text_log
from drivers.journey.source import Source
from drivers.readings import Fix, Reading
from drivers.sentences import encode

log = logging.getLogger(__name__)

SENTENCE_START = re.compile(rb"\$(?:[A-Z]{5}|ODO|LOOP|CAB),")


class Journey:
    """Iterate over it for the readings, in the order in which the core is given them.

    That is the order of `t`, except that a fix comes when its last sentence has, and keeps the
    time of its first. A file can be read again and again; a pipe only once.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._source = Source(path)
        self._unread = True
        self.form = _form(self._source)

    @property
    def fraction_read(self) -> float:
        return self._source.bytes_read / max(1, self.path.stat().st_size)

    def __iter__(self) -> Iterator[Reading]:
        return (reading for _, reading in self.arrivals() if reading is not None)

    def fixes(self) -> Iterator[Fix]:
        return (reading for reading in self if isinstance(reading, Fix))

    def arrivals(self, *, unfinished: bool = True) -> Iterator[tuple[float, Reading | None]]:
        """Each reading after the time at which it was complete. These times never fall.

        None stands for input that gave no reading. Without `unfinished`, a log that stops in the
        middle of an epoch does not run on to give that epoch's fix, unless it is the only one.
        """
        source = self._fresh_source()
        decoder = Decoder(eager=self.form == "log")
        if self.form == "log":
            yield from text_log.arrivals(source, decoder, unfinished)
        else:
            fixes = self_timed.with_times(self_timed.nmea_fixes(source, decoder))
            yield from ((fix.t, fix) for fix in fixes)
        self._account_for(decoder)

    def sentences(self) -> Iterator[tuple[float, bytes]]:
        """Times and bytes to play into a port. Where the file has only fixes, they are encoded."""
        if self.form == "log":
            for t, text in text_log.timed_lines(self._fresh_source()):
                yield t, text.rstrip(b"\r") + b"\r\n"
        else:
            yield from ((fix.t, sentence) for fix in self.fixes() for sentence in encode(fix))

    def _fresh_source(self) -> Source:
        if not self._unread:
            self._source = Source(self.path)
        self._unread = False
        return self._source

    def _account_for(self, decoder: Decoder) -> None:
        counts = decoder.counts
        if counts.dropped:
            cause = (
                f"sentences left out: {counts.bad_check} with a wrong check, {counts.torn} cut "
                f"short or with no check, {counts.impossible} with an impossible value."
            )
            log.warning(located(cause, self.path))


def open_journey(path: Path) -> Journey:
    """Raises `InputError` if `path` is no journey. Faults further in are raised as they are met."""
    return Journey(path)


def _form(source: Source) -> str:
    head = source.head
    if not head.strip():
        raise InputError("is empty.", source.path)
    if SENTENCE_START.search(head):
        return "log" if text_log.is_text_log(head) else "nmea"
    raise InputError("is not a journey.", source.path)
