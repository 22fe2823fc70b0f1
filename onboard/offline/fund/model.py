"""What a planner gives: sections, flows and ranges of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Length = Literal["actual", "tariff"]


class Section(NamedTuple):
    """Track between two stations, run both ways. `start` to `end` is its odd direction."""

    start: str
    end: str
    km: float
    tariff_km: float | None = None
    freight: bool = True
    # Pairs of timetable paths a day.
    paths: int | None = None

    def length_km(self, length: Length) -> float:
        return self.tariff_km if length == "tariff" and self.tariff_km is not None else self.km


class Flow(NamedTuple):
    start: str
    end: str
    pairs: float
    category: str = "through"
    # The file and line, for warnings.
    where: str = ""
    via: tuple[str, ...] = ()

    @property
    def stops(self) -> tuple[str, ...]:
        """The stations that it must pass, in order."""
        return self.start, *self.via, self.end


class NumberRange(NamedTuple):
    """From an odd `first` to an even `last`. A pair of trains takes an odd number and the next."""

    first: int
    last: int


# The general practice of the 1520 mm railways.
USUAL_RANGES = {
    "through": NumberRange(2001, 2998),
    "sectional": NumberRange(3001, 3398),
    "pick-up": NumberRange(3401, 3468),
    "transfer": NumberRange(3601, 3798),
}


@dataclass(frozen=True)
class Junction:
    sections: Sequence[Section]
    flows: Sequence[Flow]
    length: Length = "actual"
    ranges: Mapping[str, NumberRange] = field(default_factory=USUAL_RANGES.copy)
    # By station code.
    names: Mapping[str, str] = field(default_factory=dict)

    def name(self, code: str) -> str:
        return self.names.get(code, code)
