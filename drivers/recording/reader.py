"""Reads recordings. A file that was cut off is read up to the cut; any other damage is an error."""

import hashlib
import logging
import mmap
import struct
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import zstandard
from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader, breakup_chunk

from drivers.errors import InputError, located
from drivers.recording import layout
from drivers.recording.layout import MAGIC, Entry, Opening

log = logging.getLogger(__name__)

# A chunk is closed at 1 MB. This bounds what a damaged or hostile size can make us allocate.
MAX_CHUNK_BYTES = 16_000_000
# In the head of every chunk: the name of its compression.
CHUNK_MARK = b"\x04\0\0\0zstd"
# The footer's last fields, then the magic: where the summary starts, its offsets, its CRC.
FOOTER = struct.Struct("<QQI8s")
CRC_AND_MAGIC_BYTES = 12

DAMAGE = (McapError, ValueError, KeyError, OverflowError, struct.error, zstandard.ZstdError)


class CutBeforeStartError(InputError):
    """The power went before the file's first second was written."""


class _Version(msgspec.Struct):
    version: int


class Part:
    """One file. Its opening and attachments are read at once, and `entries` gives the rest once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.attachments: dict[str, bytes] = {}
        self.bytes_read = 0
        self._is_past_the_data = False
        self._latest_ns: int | None = None
        self.entries = self._checked_entries()
        first = next(self.entries, None)
        if first is None:
            raise CutBeforeStartError("was cut off before its first frame.", path)
        self.start_t = first[1] / 1e9
        self.opening = self._opening(first)

    def _opening(self, first: Entry) -> Opening:
        try:
            version = msgspec.json.decode(first[2], type=_Version).version
            if first[0] == layout.START_TOPIC and version > layout.VERSION:
                cause = f"is a recording of version {version}. Upgrade Chainage to read it."
                raise InputError(cause, self.path)
            opening = msgspec.json.decode(first[2], type=Opening)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError("is an MCAP file, but no Chainage recording.", self.path) from error
        for name, digest in opening.sha256.items():
            if hashlib.sha256(self.attachments.get(name, b"")).hexdigest() != digest:
                raise InputError(f"is damaged: its {name} fails its checksum.", self.path)
        return opening

    def _checked_entries(self) -> Generator[Entry, None, None]:
        try:
            with self.path.open("rb") as file:
                try:
                    yield from self._entries(file)
                    _check_summary(file)
                except DAMAGE as error:
                    self._judge(file, error)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.", self.path) from error

    def _entries(self, file: BinaryIO) -> Iterator[Entry]:
        topics: dict[int, str] = {}
        sequence = 0
        stream: Any = _Bounded(file)
        for record in StreamReader(stream, emit_chunks=True, validate_crcs=True).records:
            if isinstance(record, records.Attachment):
                self.attachments[record.name] = record.data
            elif isinstance(record, records.Chunk):
                for inner in _unpacked(record):
                    if isinstance(inner, records.Channel):
                        topics[inner.id] = inner.topic
                    elif isinstance(inner, records.Message):
                        if inner.sequence != sequence and self._latest_ns is not None:
                            raise ValueError("a chunk is missing")
                        sequence = (inner.sequence + 1) % layout.SEQUENCE_MODULUS
                        self._latest_ns = inner.log_time
                        yield topics[inner.channel_id], inner.log_time, inner.data
            elif isinstance(record, records.DataEnd):
                self._is_past_the_data = True
            if isinstance(record, records.Attachment | records.Chunk):
                self.bytes_read = file.tell()

    def _judge(self, file: BinaryIO, error: Exception) -> None:
        """Only the last chunk can be torn by a power cut, and a file that was closed has none."""
        size = file.seek(0, 2)
        if size <= len(MAGIC):
            return
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            closed = content[-len(MAGIC) :] == MAGIC
            torn = content.find(CHUNK_MARK, self.bytes_read)
            goes_on = torn >= 0 and content.find(CHUNK_MARK, torn + 1) >= 0
        # Just short of the last good frame, so that a replay up to it reads no further.
        good_t = None if self._latest_ns is None else (self._latest_ns - 1) // 10**6 / 1000
        if closed or (goes_on and not self._is_past_the_data):
            # The checksum over the whole file comes last, and does not say where the damage is.
            advice = "" if good_t is None else f" What comes before it replays with --to {good_t}."
            cause = f"is damaged, as found after byte {self.bytes_read}.{advice}"
            raise InputError(cause, self.path) from error
        if good_t is not None:
            cause = (
                f"is cut off or torn at byte {self.bytes_read}. It is read up to t = {good_t} s."
            )
            log.warning(located(cause, self.path))


class _Bounded:
    """A file whose reads fail, and allocate nothing, if they ask for more than it holds."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._left = file, file.seek(0, 2)
        file.seek(0)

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

    def __init__(self, path: Path, kind: str = layout.POSITION) -> None:
        self.path, self._kind = path, kind
        self.files = [path]
        if path.is_dir():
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
                part = Part(file)
            except CutBeforeStartError as error:
                if self._part is None and file == self.files[-1]:
                    raise
                log.warning(error)
                continue
            if part.opening.kind != self._kind:
                raise InputError(f"holds {part.opening.kind} frames, not {self._kind}.", file)
            if gap := part.opening.gap:
                since = "" if gap.after_t is None else f" from t = {gap.after_t:.3f} s"
                cause = f"follows a gap{since} up to t = {part.start_t:.3f} s: {gap.cause}."
                log.warning(located(cause, file))
            self._part = part
            with closing(part.entries):
                yield part
