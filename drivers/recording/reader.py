"""Reads recordings. A file that was cut off is read up to the cut.

Any other damage is an error, unless the reader is asked to salvage: then it goes on at the next
chunk that passes its checksum.
"""

import hashlib
import logging
import mmap
import os
import struct
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import zstandard
from mcap import records
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import StreamReader, breakup_chunk

from drivers.errors import InputError
from drivers.recording import layout
from drivers.recording.layout import MAGIC, Entry, Opening

log = logging.getLogger(__name__)

# A chunk is closed at 1 MB. This bounds what a damaged or hostile size can make us allocate.
MAX_CHUNK_BYTES = 16_000_000
# In the head of every chunk: the name of its compression.
CHUNK_MARK = b"\x04\0\0\0zstd"
# Before that name: the opcode, the record's length, two times, a size and a CRC.
CHUNK_HEAD_BYTES = 37
# A record's opcode and length, and what follows them in a chunk beside its data.
RECORD_HEAD = struct.Struct("<BQ")
CHUNK_FIELDS_BYTES, CRC_BYTES = 44, 4
# A file that is damaged in more places than this is given up.
MAX_RESUMES = 200
# The footer's last fields, then the magic: where the summary starts, its offsets, its CRC.
FOOTER = struct.Struct("<QQI8s")
CRC_AND_MAGIC_BYTES = 12

DAMAGE = (McapError, ValueError, KeyError, OverflowError, struct.error, zstandard.ZstdError)


class CutBeforeStartError(InputError):
    """The power went before the file's first second was written."""


class DamageError(InputError):
    """Bytes that were written whole have changed since."""


class _Version(msgspec.Struct):
    version: int


class Part:
    """One file. Its opening and attachments are read at once, and `entries` gives the rest once."""

    def __init__(
        self, path: Path, note: Callable[[InputError], None] = log.warning, salvage: bool = False
    ) -> None:
        """`note` is told of each flaw that does not stop the reading."""
        self.path, self._note, self._salvage = path, note, salvage
        self._damaged_after: int | None = None
        self._topics: dict[int, str] = {}
        self.attachments: dict[str, bytes] = {}
        self.bytes_read = 0
        self._is_past_the_data = False
        self._latest_ns: int | None = None
        self.entries = self._checked_entries()
        first = next(self.entries, None)
        if first is None:
            with path.open("rb") as file:
                # A power cut may leave zeros.
                is_mcap = MAGIC.startswith(file.read(len(MAGIC)).rstrip(b"\0"))
            cause = "was cut off before its first frame." if is_mcap else "is not an MCAP file."
            raise CutBeforeStartError(cause, path)
        self.start_t = first[1] / 1e9
        self.opening = self._opening(first)

    def _opening(self, first: Entry) -> Opening:
        try:
            version = msgspec.json.decode(first[2], type=_Version).version
            if first[0] == layout.START_TOPIC and version > layout.VERSION:
                cause = f"is a recording of version {version}. Upgrade Chainage to read it."
                raise InputError(cause, self.path)
            opening = msgspec.json.decode(first[2], type=Opening)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as unfit:
            raise InputError("is an MCAP file, but no Chainage recording.", self.path) from unfit
        for name, digest in opening.sha256.items():
            if hashlib.sha256(self.attachments.get(name, b"")).hexdigest() != digest:
                error = DamageError(f"is damaged: its {name} fails its checksum.", self.path)
                if not self._salvage:
                    raise error
                self._note(error)
                self.attachments.pop(name, None)
        return opening

    def _checked_entries(self) -> Generator[Entry, None, None]:
        try:
            with self.path.open("rb") as file:
                start: int | None = 0
                for _ in range(MAX_RESUMES):
                    if start is None:
                        return
                    try:
                        yield from self._entries(file, start)
                        _check_summary(file)
                        return
                    except DAMAGE as error:
                        start = self._judge(file, start, error)
                self._note(DamageError("is damaged so often that its rest is not read.", self.path))
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.", self.path) from error

    def _entries(self, file: BinaryIO, start: int) -> Iterator[Entry]:
        topics, sequence = self._topics, None
        stream: Any = _Bounded(file, start)
        reader = StreamReader(stream, skip_magic=start > 0, emit_chunks=True, validate_crcs=True)
        end = start
        for record in reader.records:
            began, end = end, file.tell()
            if isinstance(record, records.Attachment):
                self.attachments[record.name] = record.data
            elif isinstance(record, records.Chunk):
                _check_length(file, began, end, CHUNK_FIELDS_BYTES + len(record.data))
                for inner in _unpacked(record):
                    if isinstance(inner, records.Channel):
                        topics[inner.id] = inner.topic
                    elif isinstance(inner, records.Message):
                        if inner.sequence != sequence and sequence is not None:
                            raise ValueError("a chunk is missing")
                        sequence = (inner.sequence + 1) % layout.SEQUENCE_MODULUS
                        self._latest_ns = inner.log_time
                        # A channel may have been declared in a chunk that was lost.
                        if not start or inner.channel_id in topics:
                            yield topics[inner.channel_id], inner.log_time, inner.data
            elif isinstance(record, records.DataEnd):
                self._is_past_the_data = True
                _check_length(file, began, end, CRC_BYTES)
            if isinstance(record, records.Attachment | records.Chunk):
                self.bytes_read = end

    def _judge(self, file: BinaryIO, start: int, error: Exception) -> int | None:
        """Where to read on, if anywhere.

        Only the last chunk can be torn by a power cut, and a file that was closed has none.
        """
        if file.seek(0, 2) <= len(MAGIC):
            return None
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            closed = content[-len(MAGIC) :] == MAGIC
            torn = content.find(CHUNK_MARK, self.bytes_read)
            goes_on = torn >= 0 and content.find(CHUNK_MARK, torn + 1) >= 0
            untried = _next_chunk(content, max(self.bytes_read, start + 1))
        # Just short of the last good frame, so that a replay up to it reads no further.
        good_t = None if self._latest_ns is None else (self._latest_ns - 1) // 10**6 / 1000
        if not (closed or (goes_on and not self._is_past_the_data)):
            if good_t is not None:
                cause = f"is cut off or torn at byte {self.bytes_read}."
                self._note(InputError(f"{cause} It is read up to t = {good_t} s.", self.path))
            return None
        # The checksum over the whole file comes last, and does not say where the damage is.
        cause = f"is damaged, as found after byte {self.bytes_read}"
        if good_t is None:
            raise DamageError(f"{cause}. None of it can be read.", self.path) from error
        if not self._salvage:
            advice = f"What comes before it replays with --to {good_t}."
            raise DamageError(f"{cause}. {advice}", self.path) from error
        if self._damaged_after != self.bytes_read:
            self._damaged_after = self.bytes_read
            advice = "Whatever passes its checksums is used."
            self._note(DamageError(f"{cause} and t = {good_t} s. {advice}", self.path))
        return untried


class _Bounded:
    """A file whose reads fail, and allocate nothing, if they ask for more than it holds."""

    def __init__(self, file: BinaryIO, start: int) -> None:
        self._file, self._left = file, file.seek(0, 2) - start
        file.seek(start)

    def read(self, size: int) -> bytes:
        if not 0 <= size <= self._left:
            raise ValueError("the file ends")
        self._left -= size
        return self._file.read(size)


def _unpacked(chunk: records.Chunk) -> list[records.McapRecord]:
    if chunk.compression != "zstd" or not chunk.uncompressed_crc:
        raise ValueError("not a chunk of ours")
    if max(chunk.uncompressed_size, zstandard.frame_content_size(chunk.data)) > MAX_CHUNK_BYTES:
        raise ValueError("too large a chunk")
    return breakup_chunk(chunk, validate_crc=True)


def _next_chunk(content: mmap.mmap, start: int) -> int | None:
    """The index names the compression too, so a chunk must also have its opcode and length."""
    mark = start + CHUNK_HEAD_BYTES - 1
    while (mark := content.find(CHUNK_MARK, mark + 1)) >= 0:
        opcode, stated = RECORD_HEAD.unpack_from(content, mark - CHUNK_HEAD_BYTES)
        size_at = mark + len(CHUNK_MARK)
        data_bytes = int.from_bytes(content[size_at : size_at + 8], "little")
        if (opcode, stated) == (Opcode.CHUNK, CHUNK_FIELDS_BYTES + data_bytes):
            return mark - CHUNK_HEAD_BYTES
    return None


def _check_length(file: BinaryIO, began: int, end: int, content_bytes: int) -> None:
    """The library reads on over a wrong length, and may take the next chunk with it."""
    _, stated = RECORD_HEAD.unpack(os.pread(file.fileno(), RECORD_HEAD.size, began))
    if not stated == content_bytes == end - began - RECORD_HEAD.size:
        raise ValueError("a record has the wrong length")


def _check_summary(file: BinaryIO) -> None:
    """The index is not replayed, but other tools trust it, and the library does not check it."""
    end = file.tell()
    file.seek(end - FOOTER.size)
    start, _, crc, _ = FOOTER.unpack(file.read(FOOTER.size))
    file.seek(min(start, end))
    if zlib.crc32(file.read(max(0, end - start - CRC_AND_MAGIC_BYTES))) != crc:
        raise ValueError("the index fails its checksum")


def is_recording(path: Path) -> bool:
    if path.is_dir():
        return True
    if not path.is_file():
        return False
    if path.suffix.lower() == ".mcap":
        return True
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


class Recording:
    """One file, or the files of a folder in the order in which they were written."""

    def __init__(
        self,
        path: Path,
        kind: str = layout.POSITION,
        *,
        files: list[Path] | None = None,
        salvage: bool = False,
    ) -> None:
        """`files` are some of a folder's, to be read in place of all."""
        self.path, self._kind, self._salvage = path, kind, salvage
        self.files = files or [path]
        # What reading has met and got past: cuts, marked gaps and, in salvage, damage.
        self.flaws: list[InputError] = []
        self.damage_met = 0
        if path.is_dir() and not files:
            own = [file for _, file in layout.numbered_files(path, kind)]
            self.files = own or sorted(path.glob("*.mcap"))
        if not self.files:
            raise InputError("is a folder with no recording (.mcap) in it.", path)
        self._sizes = {file: file.stat().st_size for file in self.files}
        self._part: Part | None = None

    @property
    def fraction_read(self) -> float:
        if self._part is None:
            return 0.0
        before = self.files[: self.files.index(self._part.path)]
        done = sum(self._sizes[file] for file in before) + self._part.bytes_read
        return done / max(1, sum(self._sizes.values()))

    def ends_by(self, part: Part, t: float) -> bool:
        """Whether the next file shows that this one is over at `t`."""
        for file in self.files[self.files.index(part.path) + 1 :][:1]:
            with suppress(InputError):
                following = Part(file)
                following.entries.close()
                # After a new boot the clock starts again, and the next file proves nothing.
                same_run = following.opening.header.get("run") == part.opening.header.get("run")
                return same_run and following.start_t < t
        return False

    def parts(self) -> Iterator[Part]:
        self._part = None
        for file in self.files:
            try:
                part = Part(file, self.note, self._salvage)
            except (CutBeforeStartError, DamageError) as error:
                is_all = self._part is None and file == self.files[-1]
                if is_all or (isinstance(error, DamageError) and not self._salvage):
                    raise
                self.note(error)
                continue
            if part.opening.kind != self._kind:
                raise InputError(f"holds {part.opening.kind} frames, not {self._kind}.", file)
            if gap := part.opening.gap:
                since = "" if gap.after_t is None else f" from t = {gap.after_t:.3f} s"
                cause = f"follows a gap{since} up to t = {part.start_t:.3f} s: {gap.cause}."
                self.note(InputError(cause, file))
            self._part = part
            with closing(part.entries):
                yield part

    def note(self, flaw: InputError) -> None:
        """Once, however often the files are read."""
        self.damage_met += isinstance(flaw, DamageError)
        if not any(known.args == flaw.args for known in self.flaws):
            self.flaws.append(flaw)
            log.warning(flaw)
