"""A signed datagram is its frame, and then the first 16 bytes of the frame's HMAC-SHA256."""

import hmac
import logging
from pathlib import Path

from drivers.errors import InputError, located

log = logging.getLogger(__name__)

TAG_BYTES = 16
# A key shorter than the tag is the easier of the two to guess.
GOOD_KEY_BYTES = TAG_BYTES
MAX_KEY_BYTES = 4096
MAKE_A_KEY = "Make one with: head -c 32 /dev/urandom > frames.key"


def read_key(path: Path | str | None) -> bytes | None:
    """The key is every byte of the file, a final line end included."""
    if path is None:
        return None
    try:
        with Path(path).open("rb") as file:
            key = file.read(MAX_KEY_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", path) from error
    if not key.strip() or len(key) > MAX_KEY_BYTES:
        raise InputError(f"must hold a key of 1 to {MAX_KEY_BYTES} bytes. {MAKE_A_KEY}", path)
    if len(key) < GOOD_KEY_BYTES:
        log.warning(located(f"this key is short enough to guess. {MAKE_A_KEY}", path))
    return key


def sign(payload: bytes, key: bytes | None) -> bytes:
    return payload if key is None else payload + _tag(payload, key)


def verified(datagram: bytes, key: bytes | None) -> bytes | None:
    """The frame's bytes, or None if the tag is wrong."""
    if key is None:
        return datagram
    payload, tag = datagram[:-TAG_BYTES], datagram[-TAG_BYTES:]
    return payload if hmac.compare_digest(tag, _tag(payload, key)) else None


def _tag(payload: bytes, key: bytes) -> bytes:
    return hmac.digest(key, payload, "sha256")[:TAG_BYTES]
