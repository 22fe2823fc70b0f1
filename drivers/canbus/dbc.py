"""The user's DBC file, read by cantools, and which values of a signal mean "not known"."""

import difflib
import logging
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from drivers.common.limits import read_bytes
from drivers.errors import InputError, located, require_extra
from drivers.rig import UNITS, WORDS, Signal, SignalMap, unit_name
from drivers.signals import word_of

log = logging.getLogger(__name__)

# The whole of J1939 is about 5 MB, and cantools takes a hundred times a file's size to read it.
MAX_BYTES = 8_000_000
# Identifiers here have this bit set if they are of 29 bits, as in a DBC file.
EXTENDED = 1 << 31
# Of a J1939 identifier: all but the priority, and only the parameter group.
WITH_SOURCE, GROUP = EXTENDED | 0x03FFFFFF, EXTENDED | 0x03FFFF00
NO_SOURCE = 0xFE
# From 0xF0 on, a group is broadcast. 0xFF is each maker's own, and means what its source says.
STANDARD_FORMATS = range(0xF0, 0xFF)
# In J1939 the highest byte of a value goes up to this. The rest are "error" and "not available".
HIGHEST_VALID = 0xFA
NOT_A_VALUE = re.compile(r"(?i)error|fault|fail|invalid|not.?(avail|valid)|unavail|^s?n/?a$|^init")


@dataclass(frozen=True)
class Field:
    """A configured signal, and cantools' description of it."""

    number: int
    signal: Signal
    layout: Any
    is_j1939: bool

    def value(self, raw: float) -> float | str | None:
        layout, signal = self.layout, self.signal
        value = layout.conversion.raw_to_scaled(raw, False)
        name = str((layout.choices or {}).get(raw, ""))
        if value != value or abs(value) == float("inf"):
            return None
        if signal.kind in WORDS:
            if name and word_of(signal, name):
                return name
            # A number that the DBC or the user explains otherwise has not its usual meaning.
            return value if signal.values or not (name or self._is_reserved(raw)) else None
        unknown = NOT_A_VALUE.search(name) or self._is_reserved(raw) or self._is_outside(value)
        return None if unknown else value

    @property
    def wraps_at(self) -> int:
        layout = self.layout
        whole = round(2**layout.length * abs(layout.scale))
        if not self._has_range or layout.is_signed:
            return max(whole, 2)
        return max(min(whole, round(layout.maximum - layout.minimum + abs(layout.scale))), 2)

    @property
    def _has_range(self) -> bool:
        low, high = self.layout.minimum, self.layout.maximum
        return low is not None and high is not None and low < high

    def _is_outside(self, value: float) -> bool:
        layout, slack = self.layout, abs(self.layout.scale) / 2
        return self._has_range and not layout.minimum - slack <= value <= layout.maximum + slack

    def _is_reserved(self, raw: float) -> bool:
        layout = self.layout
        # J1939 has no signed values, and a count runs through the whole range that it is given.
        if not self.is_j1939 or layout.is_signed or layout.is_float or layout.length < 2:
            return False
        if self.signal.kind == "wheel_count":
            return not self._has_range and raw == 2**layout.length - 1
        if layout.length < 8:
            return raw >= 2**layout.length - 2
        return int(raw) >> (layout.length - 8) > HIGHEST_VALID


@dataclass(frozen=True)
class Message:
    layout: Any
    fields: list[Field]
    identifier: int
    mask: int  # the bits that a frame's identifier must share with it


def used_part(path: Path, signals: tuple[Signal, ...]) -> str:
    """The messages that the signals name, as a DBC file that is small enough for a recording."""
    raw = read_bytes(path, MAX_BYTES, "Keep only the messages that are used.")
    names = tuple((n, signal.name) for n, signal in enumerate(signals) if signal.is_on_the_bus)
    text, layouts = _cut(raw, names, path)
    for (number, _), layout in zip(names, layouts, strict=True):
        _check(number, signals[number], layout, path)
    return text


@lru_cache(maxsize=1)
def _cut(raw: bytes, names: tuple[tuple[int, str], ...], path: Path) -> tuple[str, list[Any]]:
    """Kept, as a command may open its journey several times and a large file takes seconds."""
    # Names are ASCII. Only remarks and units are not, and this encoding takes any byte.
    database = _load(raw.removeprefix(b"\xef\xbb\xbf").decode("latin-1"), path)
    found = [_find(database, number, name, path) for number, name in names]
    groups = {_identifier(message) & GROUP for message, _ in found}
    kept = [message for message in database.messages if _identifier(message) & GROUP in groups]
    return type(database)(kept, strict=False).as_dbc_string(), [layout for _, layout in found]


def _check(number: int, signal: Signal, layout: Any, path: Path) -> None:
    """A word that is never understood, or a wrong unit, would otherwise pass in silence."""
    names = [str(name) for name in (layout.choices or {}).values()]
    known = f"The DBC names {', '.join(names) or 'no values'}."
    for key in signal.values:
        if not key.lstrip("-").isdecimal() and key.lower() not in map(str.lower, names):
            raise InputError(f"signal[{number}].values: there is no {key!r}. {known}", path)
    words = signal.values.values() or (word_of(signal, name) for name in names)
    if signal.kind == "aspect" and "stop" not in words:
        raise InputError(f'signal[{number}].values: say which value is "stop". {known}', path)
    factor = UNITS.get(signal.kind, {}).get(unit_name(layout.unit or "?"))
    if factor and signal.scale == 1 and factor != signal.factor:
        cause = f"signal[{number}].unit is {signal.unit!r}, and the DBC says {layout.unit!r}."
        log.warning(located(cause, path))


def messages_of(signal_map: SignalMap) -> list[Message]:
    assert signal_map.dbc is not None
    database, found = _load_part(signal_map.dbc), dict[str, Message]()
    for number, signal in enumerate(signal_map.signals):
        if signal.is_on_the_bus:
            message, layout = _find(database, number, signal.name, None)
            is_j1939 = message.is_extended_frame if signal_map.j1939 is None else signal_map.j1939
            if message.name not in found:
                mask = _mask(message, database) if is_j1939 else ~0
                found[message.name] = Message(message, [], _identifier(message), mask)
            found[message.name].fields.append(Field(number, signal, layout, is_j1939))
    return list(found.values())


def _identifier(message: Any) -> int:
    return int(message.frame_id) | EXTENDED * bool(message.is_extended_frame)


def _mask(message: Any, database: Any) -> int:
    """A DBC file for J1939 seldom knows the priority and the source that a vehicle uses."""
    identifier = _identifier(message)
    if not message.is_extended_frame:
        return ~0
    alone = sum(_identifier(other) & GROUP == identifier & GROUP for other in database.messages) < 2
    standard = identifier >> 16 & 0xFF in STANDARD_FORMATS
    return GROUP if alone and (standard or identifier & 0xFF == NO_SOURCE) else WITH_SOURCE


def _find(database: Any, number: int, name: str, path: Path | None) -> tuple[Any, Any]:
    known = {f"{m.name}.{each.name}": (m, each) for m in database.messages for each in m.signals}
    if name not in known:
        by_lower = {each.lower(): each for each in known}
        near = difflib.get_close_matches(name.lower(), by_lower, 1)
        hint = f"Did you mean {by_lower[near[0]]}?" if near else "Write MESSAGE.SIGNAL."
        raise InputError(f"signal[{number}].name: the DBC has no {name}. {hint}", path)
    return known[name]


@lru_cache(maxsize=2)
def _load_part(text: str) -> Any:
    return _load(text, None)


def _load(text: str, path: Path | None) -> Any:
    cantools = require_extra("cantools", "can")
    # It warns of every oddity in messages that are not used.
    logging.getLogger("cantools").setLevel(logging.ERROR)
    try:
        return cantools.database.load_string(text, "dbc", strict=False)
    except cantools.database.UnsupportedDatabaseFormatError as error:
        line = getattr(error.e_dbc, "line", None)
        cause = "its syntax is wrong here" if line else ascii(str(error.e_dbc)[:100])
        raise InputError(f"is not a valid DBC file: {cause}.", path, line) from error
