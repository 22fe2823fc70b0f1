"""What survives a restart: small JSON files with a checksum, written from a thread."""

import fcntl
import os
import threading
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Raw, Struct

from drivers.common.output import sync, whole_file
from drivers.common.toml_file import read_text
from drivers.errors import InputError

VERSION = 1
LEARNED, TRIP = "learned.json", "trip.json"
RETRY_S = 2.0
CLOSE_S = 2.0


class _Envelope(Struct):
    version: int
    crc32: int = 0
    data: Raw = Raw()


def read_state(path: Path, shape: Any = Any) -> Any:
    """None if nothing was saved. `InputError` if it is damaged, or of a newer version."""
    if not os.path.lexists(path):
        return None
    try:
        envelope = msgspec.json.decode(read_text(path), type=_Envelope)
        if envelope.version > VERSION:
            raise InputError(f"is of version {envelope.version}, from a newer Chainage.", path)
        if envelope.version < 1 or zlib.crc32(bytes(envelope.data)) != envelope.crc32:
            raise InputError("fails its checksum.", path)
        return msgspec.json.decode(envelope.data, type=shape)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError("is damaged.", path) from error


def state_bytes(data: Any) -> bytes:
    text = msgspec.json.encode(data)
    return msgspec.json.encode(_Envelope(VERSION, zlib.crc32(text), Raw(text))) + b"\n"


class StateFolder:
    """Held by one daemon at a time. `save` never waits, and a failed save is tried again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.fault: str | None = None
        self._lock: int | None = None
        self._waiting: dict[str, bytes] = {}
        self._saved: dict[str, bytes] = {}
        self._wake = threading.Event()
        with suppress(OSError):
            self._claim()
        threading.Thread(target=self._keep_saving, name="state", daemon=True).start()

    @property
    def is_claimed(self) -> bool:
        return self._lock is not None

    def save(self, name: str, data: Any) -> None:
        self._waiting = {**self._waiting, name: state_bytes(data)}
        self._wake.set()

    def is_saved(self, name: str) -> bool:
        return self._saved.get(name) == self._waiting.get(name)

    def close(self) -> None:
        deadline = time.monotonic() + CLOSE_S
        while self._saved != self._waiting and not self.fault and time.monotonic() < deadline:
            time.sleep(0.005)

    def _claim(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(lock)
            raise InputError(
                "is the state_dir of a daemon that is running.", self.folder
            ) from error
        self._lock = lock
        # What a power cut left half written.
        for name in (LEARNED, TRIP):
            for scratch in self.folder.glob(f".{Path(name).stem}.*.json"):
                scratch.unlink()

    def _keep_saving(self) -> None:
        while True:
            self._wake.wait(RETRY_S if self.fault else None)
            self._wake.clear()
            try:
                self._save_waiting()
                self.fault = None
            except InputError as error:
                self.fault = str(error)
            except OSError as error:
                self.fault = f"{self.folder}: {error.strerror}."

    def _save_waiting(self) -> None:
        if self._lock is None:
            self._claim()
        for name, content in self._waiting.items():
            # Flash wears, so what has not changed is not written.
            if self._saved.get(name) != content:
                with whole_file(self.folder / name) as scratch:
                    scratch.write_bytes(content)
                sync(self.folder)
                self._saved = {**self._saved, name: content}
