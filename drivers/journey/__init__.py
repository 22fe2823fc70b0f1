"""Every form of journey behind one interface. The form is known by content, not by name."""

import logging
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, cast

from drivers import gpsd, ubx
from drivers.common.tables import Layout, layout_of
from drivers.decoder import OWN, Decoder
from drivers.errors import InputError, located, require_extra
from drivers.intake import decoder_for
from drivers.journey import candump, gpx, recorded, self_timed, table, text_log
from drivers.journey.source import Arrivals, Source
from drivers.readings import Fix, Reading
from drivers.recording.reader import Recording, is_recording
from drivers.rig import FIX_KINDS, SignalMap
from drivers.sentences import encode

if TYPE_CHECKING:
    from drivers.canbus.decoder import CanDecoder

log = logging.getLogger(__name__)

SENTENCE_START = re.compile(rb"\$(?:[A-Z]{5},|%b)" % OWN)
GPX_START = re.compile(rb"\s*<.{0,4000}?(?<=[<:])gpx[\s>]", re.DOTALL)
# With one of these in its first lines, a file was meant as a table, and is told what it lacks.
TABLE_WORDS = re.compile(rb"(?i)(?<![a-z])(?:lat|lon|latitude|longitude)(?![a-z])")
TABLE_HEAD_BYTES = 2000
SHOWN_CHARACTERS = 100


class Journey:
    """Iterate over it for the readings, in the order in which the core is given them.

    That is the order of `t`, except that a fix comes when its last sentence has, and keeps the
    time of its first. A file can be read again and again; a pipe only once.
    """

    def __init__(self, path: Path, signal_map: SignalMap | None = None, alone: bool = True) -> None:
        self.path, self._signal_map, self._alone = path, signal_map or SignalMap(), alone
        # For a logger's table that has been begun: its own time at t = 0.
        self.zero_s: float | None = None
        self.heard: set[str] = set()  # the configured signals that it had, once it is read
        self._content = Recording(path) if is_recording(path) else Source(path)
        self._unread = True
        self.form = "recording"
        if isinstance(self._content, Source):
            self.form = _form(self._content, table.layout_for(self._signal_map, alone))
        if self.form == "candump" and not self._signal_map.dbc:
            cause = "is a CAN log. Give --config, with [can] dbc and a [[signal]] for each value."
            raise InputError(cause, path)

    @property
    def recording(self) -> Recording | None:
        return self._content if isinstance(self._content, Recording) else None

    @property
    def files(self) -> list[Path]:
        """What an output must not overwrite."""
        return self.recording.files if self.recording else [self.path]

    @property
    def fraction_read(self) -> float | None:
        return None if self.form == "table" else self._content.fraction_read

    def __iter__(self) -> Iterator[Reading]:
        return (reading for _, reading in self.arrivals() if reading is not None)

    def fixes(self) -> Iterator[Fix]:
        return (reading for reading in self if isinstance(reading, Fix))

    def arrivals(self, *, unfinished: bool = True) -> Arrivals:
        """Each reading after the time at which it was complete. These times never fall.

        None stands for input that gave no reading. Without `unfinished`, a log that stops in the
        middle of an epoch does not run on to give that epoch's fix, unless it is the only one.
        """
        decoder = self._decoder()
        if self.recording:
            yield from recorded.arrivals(self.recording)
        elif self.form == "log":
            yield from text_log.arrivals(
                text_log.timed_lines(self._fresh_source()), decoder, unfinished
            )
        elif self.form == "candump":
            lines = text_log.timed_lines(self._fresh_source(), candump.stamped_lines)
            yield from text_log.arrivals(lines, decoder, unfinished)
            self.heard.update(
                self._signal_map.signals[n].name for n in cast("CanDecoder", decoder).heard
            )
        elif self.form == "table":
            self.zero_s, arrivals = table.arrivals(
                self.path, self._signal_map, self._alone, self.heard
            )
            yield from arrivals
        elif self.form == "gpx":
            yield from (
                (fix.t, fix) for fix in self_timed.with_times(gpx.fixes(self._fresh_source()))
            )
        else:
            yield from self_timed.arrivals(self._fresh_source(), decoder, self.form == "ubx")
        if self.form not in ("recording", "table", "gpx"):
            self._account_for(decoder)
        if self._alone and not self.recording:
            self._name_unheard()

    def _name_unheard(self) -> None:
        wanted = (
            signal.name for signal in self._signal_map.signals if signal.kind not in FIX_KINDS
        )
        if unheard := [name for name in wanted if name not in self.heard]:
            cause = f"the journey has no value of the signals {', '.join(map(repr, unheard))}."
            log.warning(located(cause, self.path))

    def sentences(self) -> Iterator[tuple[float, bytes]]:
        """Times and bytes to play into a port. Where the file has only fixes, they are encoded."""
        if self.recording:
            yield from recorded.sentences(self.recording)
        elif self.form == "log":
            for t, text in text_log.timed_lines(self._fresh_source()):
                yield t, text.rstrip(b"\r") + b"\r\n"
        else:
            yield from ((fix.t, sentence) for fix in self.fixes() for sentence in encode(fix))

    def _decoder(self) -> Decoder:
        if self.form == "candump":
            return decoder_for("can", 0, self._signal_map)
        return (
            gpsd.GpsdDecoder(eager=False)
            if self.form == "gpsd"
            else Decoder(eager=self.form == "log")
        )

    def _fresh_source(self) -> Source:
        if not (self._unread and isinstance(self._content, Source)):
            self._content = Source(self.path)
        self._unread = False
        return self._content

    def _account_for(self, decoder: Decoder) -> None:
        counts = decoder.counts
        if counts.unread and not decoder.epochs.fixes:
            require_extra("pyubx2", "ubx")
        if not counts.sentences and (
            counts.impossible or not counts.unused or self.form == "candump"
        ):
            assert isinstance(self._content, Source)
            first = self._content.head.strip().splitlines()[0][:SHOWN_CHARACTERS]
            what = "frame of a configured signal" if self.form == "candump" else "valid sentence"
            raise InputError(f"has no {what}. It begins: {ascii(first)[2:-1]}", self.path)
        if counts.dropped:
            cause = (
                f"sentences left out: {counts.bad_check} with a wrong check, {counts.torn} cut "
                f"short or with no check, {counts.impossible} with an impossible value."
            )
            log.warning(located(cause, self.path))
        if count := decoder.epochs.contradictions:
            cause = f"fixes left out, as their GGA and RMC give different places: {count}."
            log.warning(located(cause, self.path))


def open_journey(path: Path) -> Journey:
    """Raises `InputError` if `path` is no journey. Faults further in are raised as they are met."""
    return Journey(Path(path))


def _form(source: Source, layout: Layout) -> str:
    head, path = source.head, source.path
    if not head.strip():
        raise InputError("is empty.", path)
    if GPX_START.match(head):
        return "gpx"
    if form := _form_of_sentences(head):
        return form
    if candump.START(head):
        return "candump"
    if gpsd.REPORT.search(head):
        return "gpsd"
    top = head[:TABLE_HEAD_BYTES]
    named = any(c.heading and c.heading.encode() in top for c in layout.columns)
    meant_as_table = (named or TABLE_WORDS.search(top)) and head.lstrip()[0] not in b"<{"
    if meant_as_table and (source.packed or not path.is_file()):
        raise InputError("is a table, which must be a plain file: no pipe, and no gzip.", path)
    if meant_as_table or (path.is_file() and layout_of(path, [layout])):
        return "table"
    # A capture may begin with hours at the wrong baud rate. A pipe cannot be read twice.
    for blocks in pairwise(Source(path).blocks()) if path.is_file() else ():
        if form := _form_of_sentences(b"".join(blocks)):
            return form
    raise InputError(
        "is not a journey. Give a text log, NMEA, UBX, gpsd's JSON, candump, GPX, a recording, "
        "or a table with the columns time, lat and lon.",
        path,
    )


def _form_of_sentences(sample: bytes) -> str | None:
    has_sentences = SENTENCE_START.search(sample)
    if has_sentences and text_log.is_text_log(sample):
        return "log"
    if ubx.find_frames(sample)[0]:
        return "ubx"
    # gpspipe can print a receiver's own sentences beside its reports. They say more.
    return "nmea" if has_sentences else None
