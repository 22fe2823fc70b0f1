"""Numbers as people write them: decimal commas, grouped digits, `204+750`, degrees and minutes."""

import math
import re
from collections.abc import Sequence

from drivers.common.tables.header import unit_named
from drivers.common.tables.layout import Numbering
from drivers.common.tables.vocabulary import UNITS, Unit

MARKS = ".,"
OTHER_MARK = {".": ",", ",": "."}

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d*)?", re.ASCII)
_WITH_UNIT = re.compile(r"(.*\d) ?([^\d]+)")
_THREE_AFTER_PLUS = re.compile(r"\+ ?\d{3}(?!\d)")
_PLUS = re.compile(r"(?:km?|км)?\.? ?(-?)(\d+) ?(?:km|км)? ?\+ ?(\d+)([.,]\d+)? ?[mм]?", re.I)
_KM, _PK = r"(?:km|км)\.?", r"(?:pk|пк)\.?"
_PICKET = re.compile(
    rf"(?:(\d+) ?{_KM}|{_KM} ?(\d+))[ ,]*(?:(10|[1-9]) ?{_PK}|{_PK} ?(10|[1-9]))", re.I
)
_DEGREES = re.compile(
    r"(-?)(\d+(?:[.,]\d+)?) ?[°º:d ]? ?(?:(?<=[°º:d ])(\d+(?:[.,]\d+)?) ?['′:]? ?)?"
    r"""(?:(?<=['′: ])(\d+(?:[.,]\d+)?) ?(?:"|″|''|′′)?)?"""
)
_TYPESET = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})

# In a column joined by newlines: a mark that can only be decimal, or can only group digits.
_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?:\d{{1,2}}|\d{{4,}})(?![\d.,])|(?:\d{{4}}|(?<![\d.,])0)[{mark}]\d"
        rf"|\d[{OTHER_MARK[mark]}' ]\d{{3}}[{mark}]\d"
    )
    for mark in MARKS
}
_GROUPING = {mark: re.compile(rf"[{mark}]\d{{3}}[.,]\d") for mark in MARKS}


class Exact(str):
    """A workbook's number, in which a point is always a decimal point."""

    __slots__ = ()


class Picket(float):
    """A coordinate that names a whole picket: the 100 m that begin at this value."""

    __slots__ = ()
    LENGTH_M = 100


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The marks that these cells prove to be decimal."""
    text = "\n".join(cells)
    return {mark for mark in MARKS if mark in text and _DECIMAL[mark].search(text)}


def grouping_marks(cells: Sequence[str]) -> set[str]:
    """The marks that these cells prove to stand between thousands."""
    text = "\n".join(cells)
    return {mark for mark in MARKS if mark in text and _GROUPING[mark].search(text)}


def parse_number(cell: str, is_decimal: dict[str, bool | None]) -> float:
    """`is_decimal` says how to take each mark in the likes of `1,234`; `None` refuses them."""
    text = cell.translate(_TYPESET)
    if (doubt := _DOUBTFUL.fullmatch(text)) and not isinstance(cell, Exact):
        mark = doubt[1]
        if is_decimal[mark] is None:
            whole, decimal = text.replace(mark, ""), text.replace(",", ".")
            raise ValueError(
                f"may mean {whole} or {decimal}. Write {whole}, or add a fourth decimal: {text}0"
            )
        return float(text.replace(mark, "." if is_decimal[mark] else ""))
    if not _PLAIN.fullmatch(text):
        if not (grouped := _GROUPED.fullmatch(text)):
            raise ValueError("is not a number")
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError("is too large")
    return value


def split_unit(cell: str) -> tuple[str, Unit | None]:
    """Take `12 km` apart."""
    if (parts := _WITH_UNIT.fullmatch(cell)) and (unit := unit_named(parts[2])):
        return parts[1].strip(), unit
    return cell, None


def convert(value: float, source: Unit, target: Unit) -> float:
    """Change units so that 204.7 km is exactly 204700 m, as it would be in a table of metres."""
    if source.size == target.size:
        return value
    ratio = source.size / target.size
    return float(f"{value * ratio.numerator / ratio.denominator:.15g}")


def shows_metres_after_plus(cells: Sequence[str]) -> bool:
    """Pickets of 100 m never have three digits after the plus."""
    return bool(_THREE_AFTER_PLUS.search("\n".join(cells)))


def parse_plus(cell: str, may_be_short: bool = False) -> float | None:
    """Metres from `204+750`, or `None` if the cell is not of that form."""
    if not (parts := _PLUS.fullmatch(cell.translate(_TYPESET))):
        return None
    sign, kilometres, metres, fraction = parts.groups("")
    if len(metres) != 3 and int(metres) and not (may_be_short and len(metres) < 3):
        # Surveyors write pickets of 100 m as 12+34, and a long kilometre runs on as 12+1034.
        raise ValueError("needs three digits of metres after the plus, as in 204+050")
    if sign and int(kilometres) and int(metres):
        raise ValueError("may count its metres up or down from a negative kilometre. Write metres")
    return float(f"{sign}{int(kilometres) * 1000 + int(metres)}{fraction.replace(',', '.')}")


def parse_picket(cell: str, numbering: Numbering | None) -> Picket | None:
    """From `204 км 8 пк` or `km 204 pk 8`, or `None` if the cell is not of that form."""
    if not (parts := _PICKET.fullmatch(cell.translate(_TYPESET))):
        return None
    kilometre, picket = map(int, filter(None, parts.groups()))
    metres = Picket.LENGTH_M * (picket - 1)
    if numbering is None:
        raise ValueError(
            "may be in two places, since railways count kilometres in two ways. Write "
            f"{kilometre}+{metres:03} if the first is km 0, or {kilometre - 1}+{metres:03} if it "
            "is km 1"
        )
    return Picket(1000 * (kilometre - (numbering == "current")) + metres)


def parse_coordinate(text: str) -> float:
    """Metres from `204+750`, `204.75 km` or `204750`, as typed in a flag. Raises `ValueError`."""
    try:
        if (metres := parse_plus(text.strip())) is not None:
            return metres
        number, unit = split_unit(text.strip())
        if unit and unit.measures != "length":
            raise ValueError("is not a length")
        value = parse_number(number, {".": True, ",": unit == UNITS["km"] or None})
    except ValueError as error:
        raise ValueError(f"{text!r} {error}") from error
    return convert(value, unit or UNITS["m"], UNITS["m"])


def parse_degrees(cell: str, hemispheres: str) -> float:
    """Degrees from `50,97`, `50.97 N` or `N 50°58'19.2"`. `hemispheres` is "NS" or "EW"."""
    text = cell.translate(_TYPESET)
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    letters = [letter for letter in (text[:1].upper(), text[-1:].upper()) if letter in hemispheres]
    parts = _DEGREES.fullmatch(text.strip(f"{hemispheres}{hemispheres.lower()} "))
    if not parts or len(letters) + bool(parts[1]) > 1:
        raise ValueError("is not a number of degrees")
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups("0")[1:])
    if minutes >= 60 or seconds >= 60:
        raise ValueError("has 60 or more minutes or seconds")
    sign = -1 if parts[1] or letters == [hemispheres[1]] else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)
