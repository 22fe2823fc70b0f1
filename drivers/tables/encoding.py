"""Which encoding a text file is in."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CYRILLIC_PAGES = ("cp1251", "koi8-u", "cp866")
# Read in the wrong page, Cyrillic has its capitals inside out, and signs that no table uses.
_ODD = re.compile("[а-я][А-Я]|[^ -~А-яЁёІіЇїЄєҐґЎў№«»–—’“”„°‰\\xa0]")
# Enough text to tell one code page from another.
SAMPLE_BYTES = 200_000


def encoding_of(raw: bytes) -> str:
    """The encoding of a file that starts with `raw`, which may end in mid-character."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:SAMPLE_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    # Digits and separators have one zero byte each in UTF-16.
    if abs(even - odd) > len(head) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    if raw.isascii():
        return "utf-8"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(raw)
    damaged = text.count("\ufffd")
    # Text in a code page is hardly ever valid UTF-8, so mostly valid text is damaged UTF-8.
    if len(text) - len(text.encode("ascii", "ignore")) > 2 * damaged:
        return "utf-8"
    return _code_page(b" ".join(re.findall(rb"[A-Za-z]?[\x80-\xff]+[A-Za-z]?", raw)[:SAMPLE_BYTES]))


def _code_page(words: bytes) -> str:
    # Western accents stand beside plain letters, while Cyrillic words are high bytes throughout.
    beside_latin = len(re.findall(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]", words))
    if beside_latin > len(re.findall(rb"[\x80-\xff]{2}", words)):
        return "cp1252"
    if not re.search(rb"[\xc0-\xff]|[\x80-\xff]{3}", words):
        return "cp1252"

    # The first page, by far the commonest, wins a tie.
    return min(_CYRILLIC_PAGES, key=lambda page: len(_ODD.findall(words.decode(page, "replace"))))
