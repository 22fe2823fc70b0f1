"""Frames in files: msgpack, one after another; JSON lines; and CSV, which is only written."""

import codecs
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from io import BufferedReader
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import msgspec

from drivers.common.output import as_spreadsheet_text, whole_file
from drivers.errors import InputError
from onboard.frames.codec import Frame, FrameError, checked, decode_frame, encode_quickly
from onboard.frames.trace import TRACES

Write = Callable[[Frame], object]

BUFFER_BYTES = 1 << 18
# Far more than a datagram holds, even as JSON.
MAX_FRAME_BYTES = 1 << 20

_to_json = msgspec.json.Encoder().encode


def read_frames(path: Path) -> Iterator[Frame]:
    """Each frame of a msgpack or JSON lines file, checked as a datagram would be."""
    try:
        with path.open("rb") as file:
            first = file.peek(16).removeprefix(codecs.BOM_UTF8)
            if not first:
                raise InputError("is empty. Make frames with chainage replay.", path)
            read = _read_json_lines if first.lstrip().startswith(b"{") else _read_msgpack
            yield from read(file, path)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", path) from error


def _read_json_lines(file: BufferedReader, path: Path) -> Iterator[Frame]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_FRAME_BYTES), b""), 1):
        try:
            if line := line.removeprefix(codecs.BOM_UTF8).strip():
                yield checked(msgspec.json.decode(line))
        except FrameError as error:
            raise InputError(f"this frame {error}.", path, number) from error
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(f"this line is not a frame: {error}.", path, number) from error


def _read_msgpack(file: BufferedReader, path: Path) -> Iterator[Frame]:
    # The unpacker only finds where each frame ends. A datagram's checks need the frame's bytes.
    unpacker = msgpack.Unpacker(max_buffer_size=MAX_FRAME_BYTES + BUFFER_BYTES)
    held, held_from, start = b"", 0, 0
    for number in count(1):
        try:
            while not _skip_one(unpacker):
                held, held_from = held[start - held_from :], start
                if not (block := file.read(BUFFER_BYTES)):
                    if held:
                        raise FrameError("is cut short")
                    return
                held += block
                if len(held) > MAX_FRAME_BYTES + BUFFER_BYTES:
                    raise FrameError("has no end")
                unpacker.feed(block)
            end = unpacker.tell()
            frame = decode_frame(held[start - held_from : end - held_from])
        except (ValueError, msgpack.UnpackException) as error:
            cause = error if isinstance(error, FrameError) else "is not msgpack"
            hint = " Make frames with: chainage replay JOURNEY -o frames.msgpack" * (number == 1)
            raise InputError(f"frame {number}, at byte {start}, {cause}.{hint}", path) from error
        start = end
        yield frame


def _skip_one(unpacker: Any) -> bool:
    try:
        unpacker.skip()
    except msgpack.OutOfData:
        return False
    return True


@contextmanager
def frame_writer(
    path: Path | None, inputs: Iterable[Path | None] = (), *, placed: bool = False
) -> Iterator[Write]:
    """Yield `write(frame)`. The name's ending picks the form. None is JSON lines on stdout.

    Frames that are `placed`, as position frames are, may also be written as a trace.
    """
    if path is None:
        yield lambda frame: sys.stdout.write(_to_json(frame).decode() + "\n")
        return
    suffix, endings = path.suffix.lower(), [*FORMS, *(TRACES if placed else ())]
    if suffix not in endings:
        raise InputError(f"must end in {', '.join(endings[:-1])} or {endings[-1]}.", path)
    with whole_file(path, inputs) as scratch, scratch.open("wb", BUFFER_BYTES) as file:
        if suffix in FORMS:
            yield FORMS[suffix](file)
        else:
            with TRACES[suffix](file) as write:
                yield write


def _msgpack_writer(file: BinaryIO) -> Write:
    write = file.write
    return lambda frame: write(encode_quickly(frame))


def _json_lines_writer(file: BinaryIO) -> Write:
    write = file.write
    return lambda frame: write(_to_json(frame) + b"\n")


def _csv_writer(file: BinaryIO) -> Write:
    """The first frame's keys are the columns.

    A row is written as a JSON array without its brackets: that prints floats ten times as fast
    as the csv module does, and as exactly.
    """
    columns: list[str] = []

    def write(frame: Frame) -> None:
        if not columns:
            columns.extend(frame)
            file.write(b",".join(bytes(_text_cell(name)) for name in columns) + b"\n")
        cells = [
            value if type(value) in _NUMBERS else _cell(value) for value in map(frame.get, columns)
        ]
        file.write(_to_json(cells)[1:-1] + b"\n")

    return write


_NUMBERS = frozenset((float, int, bool))
_EMPTY = msgspec.Raw(b"")


def _cell(value: Any) -> msgspec.Raw:
    if not value:
        return _EMPTY
    if type(value) is str:
        return _text_cell(value)
    if type(value) is list and all(type(name) is str for name in value):
        return _text_cell(" ".join(value))
    return _text_cell(_to_json(value).decode())


@lru_cache(maxsize=256)
def _text_cell(text: str) -> msgspec.Raw:
    text = as_spreadsheet_text(text)
    if any(sign in text for sign in ',;"\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return msgspec.Raw(text.encode())


FORMS = {".msgpack": _msgpack_writer, ".jsonl": _json_lines_writer, ".csv": _csv_writer}
