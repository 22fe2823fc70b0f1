"""The rows of the result. Their fields are the keys of the JSON file and the tables' columns."""

import msgspec

from onboard.offline.fund.model import NumberRange

VERSION = 1
# `from` is a keyword in Python.
_ENDS = {"start": "from", "end": "to"}


class RouteRow(msgspec.Struct, rename=_ENDS, kw_only=True, gc=False):
    start: str
    end: str
    from_name: str
    to_name: str
    category: str
    pairs: float
    km: float | None = None
    actual_km: float | None = None
    total_pairs: float = 0
    numbers: int = 0
    diverted: bool = False
    extra_km: float | None = None
    closed_sections: list[tuple[str, str]] = []
    ranges: list[NumberRange] = []
    odd_towards: str | None = None
    numbers_short: int = 0
    covered_by: list[int] = []
    stations: list[str] = []


class LoadRow(msgspec.Struct, rename=_ENDS, kw_only=True, gc=False):
    start: str
    end: str
    from_name: str
    to_name: str
    km: float
    pairs: float
    numbers: int
    paths: int | None
    numbers_per_path: int | None
    fullest_paths: int | None


class SectionRow(LoadRow, kw_only=True, gc=False):
    freight: bool


class StretchRow(LoadRow, kw_only=True, gc=False):
    routes: list[int]
    stations: list[str]


class CategoryRow(msgspec.Struct, gc=False):
    category: str
    first: int
    last: int
    numbers_needed: int
    numbers_on_busiest_section: int
    numbers_used: int
    numbers_short: int


class ClosureRow(msgspec.Struct, kw_only=True, gc=False):
    route: int
    from_name: str
    to_name: str
    moved: bool
    km_before: float | None
    km: float | None
    extra_km: float | None
    ranges_before: list[NumberRange]
    ranges: list[NumberRange]


TABLES: dict[str, type[msgspec.Struct]] = {
    "routes": RouteRow,
    "sections": SectionRow,
    "stretches": StretchRow,
    "categories": CategoryRow,
}
