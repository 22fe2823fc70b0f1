"""Which of the documented encodings a text file is in."""

import re
from itertools import islice

WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# The commonest first, which wins a tie.
CODE_PAGES = ["cp1251", "cp1252", "koi8_u", "cp866"]
_WORD = re.compile(rb"[A-Za-z]{0,20}+[\x80-\xff][A-Za-z\x80-\xff]{0,20}")


def encoding_of(raw: bytes) -> str | None:
    """The encoding of a file that starts with `raw`, or `None` if it is not text."""
    sample, known = raw[:4096], WIDE
    # In UTF-16 each digit and separator has a zero byte.
    if not raw.startswith((b"\xff\xfe", b"\xfe\xff")) and sample.count(0) <= len(sample) / 16:
        # Text in a code page is hardly ever valid UTF-8, so mostly valid text is damaged UTF-8.
        text = raw.decode(errors="replace")
        if len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd"):
            return "utf-8"
        # The library judges prose. Among figures, it takes `от;до;км` for Western accents.
        words = dict.fromkeys(word[0] for word in islice(_WORD.finditer(raw), 1000))
        sample, known = b" ".join([b"from to", *words, b""]) * 8, CODE_PAGES
    from charset_normalizer import from_bytes

    found = from_bytes(sample, threshold=1, cp_isolation=known, preemptive_behaviour=False)
    best = min(found, key=lambda it: (round(it.chaos, 1), known.index(it.encoding)), default=None)
    return best.encoding if best else None
