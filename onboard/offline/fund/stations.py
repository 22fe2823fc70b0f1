"""Finding the station that a planner means by a code or a name."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property

from onboard.offline.fund.model import Section

SUGGESTIONS = 5
_ALIKE = str.maketrans("ёë’ʼabcehiïkmoptxy", "ее''авсеніїкмортху")
# Latin letters, and the Russian or Ukrainian ones that are printed the same.
_TWINS = str.maketrans("ABCEËHIÏKMOPTXYaceëiïkopxy", "АВСЕЁНІЇКМОРТХУасеёіїкорху")
_GAPS = re.compile(r"[\s\-‐–—]+")


def folded(text: str) -> str:
    """What is left without case, spacing, dashes, alphabet, or zeros that spreadsheets drop."""
    if text.isdigit():
        return text.lstrip("0")
    return _GAPS.sub(" ", text.casefold().translate(_ALIKE))


def as_printed(text: str) -> str:
    """The same for two names that differ only by letters that look alike."""
    return text.translate(_TWINS)


class Stations:
    """`names` maps each code to its name. With no list of stations, a name is its own code."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self.names = names

    @classmethod
    def on(cls, sections: Iterable[Section], names: Mapping[str, str]) -> "Stations":
        """Those that are listed, and the sections' other ends under their own codes."""
        return cls({**{code: code for section in sections for code in section[:2]}, **names})

    def matches(self, text: str) -> list[str]:
        """The codes that `text` may mean. An exact code wins over everything else."""
        if text in self.names:
            return [text]
        code, _, name = text.partition(" ")
        if code in self.names and folded(name.strip("()")) == folded(self.names[code]):
            return [code]
        return sorted(self._by_folded.get(folded(text), ()))

    def find(self, text: str) -> str:
        """The one code that `text` means, or a `LookupError` that says what to write."""
        codes = self.matches(text)
        if len(codes) == 1:
            return codes[0]
        if codes:
            raise LookupError(f"{text!r} may be {self._listed(codes)}. Write the code.")
        hint = f" Did you mean {self._listed(close)}?" if (close := self._like(text)) else ""
        raise LookupError(f"there is no station {text!r}.{hint}")

    @cached_property
    def _by_folded(self) -> dict[str, set[str]]:
        index = defaultdict(set)
        for code, name in self.names.items():
            index[folded(code)].add(code)
            index[folded(name)].add(code)
        return index

    def _like(self, text: str) -> list[str]:
        key = folded(text)
        close = difflib.get_close_matches(key, self._by_folded, SUGGESTIONS)
        # A short name such as Brest is far, letter by letter, from Brest-Tsentralny.
        longer = sorted(name for name in self._by_folded if f" {key} " in f" {name} ")
        codes = (code for name in longer + close for code in sorted(self._by_folded[name]))
        return list(dict.fromkeys(codes))[:SUGGESTIONS]

    def _listed(self, codes: Iterable[str]) -> str:
        return " or ".join(
            repr(code if self.names[code] == code else f"{code} {self.names[code]}")
            for code in codes
        )
