"""A folder of recordings kept within its size. Only the recorder's thread comes here."""

import errno
import hashlib
import os
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from mcap.writer import Writer

from drivers.common.output import sync
from drivers.recording import layout
from drivers.recording.layout import Entry, Gap, Opening, Start
from drivers.recording.schemas import described

# Pruning takes a whole file, so it takes about this share of the history at a time.
FILES_IN_FOLDER = 8
# About half an hour. The writer's index stays small, and a file is easy to copy and open.
MAX_FILE_BYTES = 20_000_000
# For the index that closes a file: its fixed part, and the part for each chunk.
INDEX_BYTES = 8000
INDEX_BYTES_PER_CHUNK = 200
# A full disk costs old recordings, but never the latest: those may show why it is full.
KEPT_WHEN_FULL = 2


class _File:
    def __init__(self, path: Path, schemas: dict[str, Any]) -> None:
        self.path, self._schemas = path, schemas
        self._stream = path.open("xb")
        self._writer = Writer(self._stream, enable_data_crcs=True)
        self._channels: dict[str, int] = {}
        self._sequence = 0
        self.size = self.start_size = self.chunks = 0

    def begin(self, start: Start, t_ns: int) -> None:
        self._writer.start()
        for name, data in start.attachments.items():
            self._writer.add_attachment(t_ns, t_ns, name, "application/octet-stream", data)
        self.size = self.start_size = self._stream.tell()

    def append(self, entries: list[Entry]) -> None:
        for topic, t_ns, data in entries:
            channel = self._channels.get(topic) or self._add_channel(topic)
            self._writer.add_message(channel, t_ns, data, t_ns, self._sequence)
            self._sequence = (self._sequence + 1) % layout.SEQUENCE_MODULUS
        self._writer.flush()
        self._sync()
        self.chunks += 1

    def finish(self) -> None:
        self._writer.finish()
        self._sync()

    def close(self) -> None:
        with suppress(OSError):
            self._stream.close()

    def _sync(self) -> None:
        self._stream.flush()
        os.fsync(self._stream.fileno())
        self.size = self._stream.tell()

    def _add_channel(self, topic: str) -> int:
        """Always with a schema: one channel without keeps PlotJuggler from opening the file."""
        encoding, schema = described(topic, self._schemas)
        channel = self._writer.register_channel(
            topic, encoding, self._writer.register_schema(*schema)
        )
        self._channels[topic] = channel
        return channel


class Folder:
    """Every method may raise `OSError`. Then call `give_up`."""

    def __init__(self, folder: Path, max_bytes: int, kind: str, schemas: dict[str, Any]) -> None:
        """`schemas` are JSON Schemas, by topic."""
        self._folder, self._max_bytes, self._kind = folder, max_bytes, kind
        self._schemas = schemas
        self._older: deque[tuple[Path, int]] = deque()
        self._file: _File | None = None

    @property
    def path(self) -> Path | None:
        return None if (file := self._file) is None else file.path

    @property
    def is_due_for_a_new_file(self) -> bool:
        assert self._file is not None
        share = min(self._max_bytes // FILES_IN_FOLDER, MAX_FILE_BYTES)
        # With a large map, files grow longer, so that the folder is not all copies of the map.
        wanted = max(share, min(4 * self._file.start_size, self._max_bytes // 2))
        return self._file.size >= max(wanted, self._file.start_size + share // 2)

    def begin(self, start: Start, gap: Gap | None, entries: list[Entry]) -> None:
        self.finish()
        start_bytes = sum(map(len, start.attachments.values()))
        if start_bytes + INDEX_BYTES > self._max_bytes // 2:
            need_mb = 2 * (start_bytes + INDEX_BYTES) / 1e6
            raise OSError(0, f"max_mb must be above {need_mb:.2f} to hold the map and the state")
        self._folder.mkdir(parents=True, exist_ok=True)
        files = layout.numbered_files(self._folder, self._kind)
        self._older = deque((path, path.lstat().st_size) for _, path in files)
        number = files[-1][0] + 1 if files else 1
        self._file = _File(self._folder / layout.file_name(self._kind, number), self._schemas)
        self._make_room(start_bytes)
        t_ns = min(entry[1] for entry in entries)
        self._file.begin(start, t_ns)
        digests = {
            name: hashlib.sha256(data).hexdigest() for name, data in start.attachments.items()
        }
        opening = Opening(layout.VERSION, self._kind, start.header, digests, gap)
        self.append([(layout.START_TOPIC, t_ns, msgspec.json.encode(opening)), *entries])
        sync(self._folder)

    def append(self, entries: list[Entry]) -> None:
        assert self._file is not None
        if not self._file.path.exists():
            raise OSError(0, "the file was removed while it was being written")
        self._make_room(sum(len(entry[2]) for entry in entries))
        self._file.append(entries)

    def finish(self) -> None:
        if self._file is not None:
            self._file.finish()
            self._file.close()
            self._file = None

    def give_up(self, error: Exception) -> None:
        """Leave the file as a power cut would. If the disk is full, the oldest recording goes."""
        file, self._file = self._file, None
        with suppress(OSError):
            if file is not None:
                file.close()
                if not file.chunks:
                    file.path.unlink(missing_ok=True)
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                files = layout.numbered_files(self._folder, self._kind)
                if len(files) > KEPT_WHEN_FULL:
                    files[0][1].unlink()

    def _make_room(self, coming_bytes: int) -> None:
        assert self._file is not None
        index_bytes = INDEX_BYTES + INDEX_BYTES_PER_CHUNK * self._file.chunks
        room = self._max_bytes - self._file.size - coming_bytes - index_bytes
        excess = sum(size for _, size in self._older) - room
        while self._older and excess > 0:
            path, size = self._older.popleft()
            path.unlink(missing_ok=True)
            excess -= size
