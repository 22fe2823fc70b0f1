"""A journey file as a stream of bytes, however it was saved."""

import codecs
import gzip
import os
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from drivers.errors import InputError
from drivers.readings import Reading

BLOCK_BYTES = 1 << 16
# Enough to see past a minute of noise at the start of a capture.
HEAD_BLOCKS = 16
GZIP_MAGIC = b"\x1f\x8b\x08"
# Logs pack to a tenth, or a fortieth at a standstill. gzip can pack to a thousandth.
MAX_PACKING = 200

# Each reading after the time at which it was whole. None stands for input that gave no reading.
Arrivals = Iterator[tuple[float, Reading | None]]


class Source:
    """Reads a file or a pipe once, in bounded memory. gzip and UTF-16 are undone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.packed = False
        self.fraction_read: float | None = None  # not known for a pipe
        self._rest = self._as_utf8(self._unpacked())
        self._head = [block for _, block in zip(range(HEAD_BLOCKS), self._rest, strict=False)]

    @property
    def head(self) -> bytes:
        return b"".join(self._head)

    def blocks(self) -> Iterator[bytes]:
        return chain(self._head, self._rest)

    def lines(self) -> Iterator[bytes]:
        """Lines without their ends. One that is longer than a block loses its middle."""
        return chain.from_iterable(self._lines_by_block())

    def _lines_by_block(self) -> Iterator[list[bytes]]:
        head = self.head
        end = b"\r" if head.count(b"\r") > 2 * head.count(b"\n") + 1 else b"\n"
        rest = b""
        for block in self.blocks():
            lines = (rest + block).split(end)
            rest = lines.pop()
            if len(rest) > BLOCK_BYTES:
                rest = rest[: BLOCK_BYTES // 2] + b"\0" + rest[-BLOCK_BYTES // 2 :]
            yield lines
        yield [rest]

    def _unpacked(self) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                self.packed = file.peek(len(GZIP_MAGIC)).startswith(GZIP_MAGIC)
                stream = gzip.GzipFile(fileobj=file) if self.packed else file
                while block := stream.read(BLOCK_BYTES):
                    self.fraction_read = file.tell() / size if size and file.seekable() else None
                    if (
                        self.packed
                        and size
                        and stream.tell() > MAX_PACKING * max(size, BLOCK_BYTES)
                    ):
                        cause = f"unpacks to over {MAX_PACKING} times its size. Unpack it first."
                        raise InputError(cause, self.path)
                    yield block
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"is a damaged gzip file: {error}.", self.path) from error
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.", self.path) from error

    @staticmethod
    def _as_utf8(blocks: Iterator[bytes]) -> Iterator[bytes]:
        first = next(blocks, b"")
        if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and b"\0" in first[:8]:
            decoder = codecs.getincrementaldecoder("utf-16")("replace")
            yield from (decoder.decode(block).encode() for block in chain([first], blocks))
        else:
            yield first.removeprefix(codecs.BOM_UTF8)
            yield from blocks
