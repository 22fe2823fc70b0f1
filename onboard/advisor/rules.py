"""The rule base, and its file.

    IF position is S AND mass difference is M AND time difference is T AND speed difference is V
    THEN change the notch by ΔU

Differences are actual minus reference, and ΔU counts from the reference notch of S.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Struct, field

from drivers.common.arrays import Floats
from drivers.common.documents import check_json
from drivers.common.limits import read_bytes
from drivers.errors import InputError
from onboard.advisor.course import Halt, Pass
from onboard.advisor.layout import COAST, Integers

FORMAT, VERSION = "chainage-rules", 1
# The rules of a 60 km run are under a megabyte.
MAX_BYTES = 100_000_000
# Inference keeps a cell for each combination of terms.
MOST_CELLS = 50_000_000

Index = Annotated[int, Meta(ge=0, le=MOST_CELLS)]
Change = Annotated[int, Meta(ge=-100, le=100)]


class Term(NamedTuple):
    """A triangle. The outermost terms of an input stay at 1 beyond their peaks."""

    left: float
    peak: float
    right: float


class Rule(NamedTuple):
    """Places in the four lists of terms, the change of notch, and the rule's degree."""

    position: Index
    mass: Index
    time: Index
    speed: Index
    change: Change
    degree: Annotated[float, Meta(ge=0, le=1)]


class Terms(Struct, frozen=True, forbid_unknown_fields=True):
    distance_m: Sequence[Term]
    mass_t: Sequence[Term]
    time_s: Sequence[Term]
    speed_kmh: Sequence[Term]

    def __post_init__(self) -> None:
        for name, terms in zip(self.__struct_fields__, self.inputs(), strict=True):
            if not terms or not all(left < peak < right for left, peak, right in terms):
                raise ValueError(f"{name} needs terms, each with left < peak < right")
            if any(one.peak >= other.peak for one, other in pairwise(terms)):
                raise ValueError(f"the peaks of {name} must rise")
        if np.prod(self.shape(), dtype=float) > MOST_CELLS:
            raise ValueError("there are too many terms")

    def inputs(self) -> tuple[Sequence[Term], ...]:
        return self.distance_m, self.mass_t, self.time_s, self.speed_kmh

    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.inputs()))


class Reference(Struct, frozen=True, forbid_unknown_fields=True):
    """The run that differences count from. At a halt it has a row for each of its two times."""

    source: Literal["planned", "recorded"]
    distance_m: list[float]
    time_s: list[float]
    speed_mps: list[float]
    notch: list[Change]  # from each row to the next; below 0, a step of the brake

    def __post_init__(self) -> None:
        columns = self.distance_m, self.time_s, self.speed_mps, self.notch
        if len({len(column) for column in columns}) > 1 or len(self.notch) < 2:
            raise ValueError("the reference needs columns of one length, with at least two rows")
        if (np.diff(self.distance_m) < 0).any() or self.distance_m[-1] <= self.distance_m[-2]:
            raise ValueError("the reference's distances must rise")


class Section(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """The trip that the rules are for. The digest is that of its limits and gradients."""

    track: str
    digest: str
    marks_m: list[float]
    positions_m: list[float]
    start_speed_mps: Annotated[float, Meta(ge=0)]
    end_speed_mps: Annotated[float, Meta(ge=0)]
    time_s: Annotated[float, Meta(gt=0)]
    # `halts` is always written, and `passes` only if there are any.
    halts: tuple[Halt, ...] = field(default_factory=lambda: ())
    passes: tuple[Pass, ...] = ()

    def __post_init__(self) -> None:
        if not len(self.marks_m) == len(self.positions_m) >= 2:
            raise ValueError("marks_m and positions_m need one length, of at least two")
        stops_m = [0.0, *(halt.distance_m for halt in self.halts), self.marks_m[-1]]
        if (np.diff(stops_m) < 1).any() or any(halt.dwell_s < 0 for halt in self.halts):
            raise ValueError("halts must lie in order within the run, and have no dwell below 0")
        if (np.diff(sorted([*stops_m, *(place.distance_m for place in self.passes)])) < 1).any():
            raise ValueError("passes must lie apart from each other and from the halts")
        if not all(0 < place.distance_m < self.marks_m[-1] for place in self.passes):
            raise ValueError("passes must lie within the run")


class RuleBase(Struct, frozen=True, forbid_unknown_fields=True):
    format: str
    version: int
    section: Section
    mass_t: Annotated[float, Meta(gt=0)]
    notch_names: tuple[str, ...]
    learned_from: Literal["simulated", "recorded"]
    runs: int
    reference: Reference
    terms: Terms
    rules: Sequence[Rule]

    def __post_init__(self) -> None:
        if not -COAST <= min(self.reference.notch) <= max(self.reference.notch) <= self.top_notch:
            raise ValueError("the reference has a notch that the train lacks")
        beyond = (rule_rows(self.rules)[:, :4] >= self.terms.shape()).any(axis=1)
        if beyond.any():
            raise ValueError(f"rule {beyond.argmax() + 1} names a term that is not there")

    @property
    def top_notch(self) -> int:
        return len(self.notch_names)


class _Head(Struct):
    format: str = ""
    version: int = 0


def rule_rows(rules: Sequence[Rule]) -> Floats:
    flat = (value for rule in rules for value in rule)
    return np.fromiter(flat, float, 6 * len(rules)).reshape(-1, 6)


def memberships(terms: Floats, values: Floats) -> Floats:
    """`[value, term]`, for terms given as rows of left, peak and right."""
    left, peak, right = terms.T
    held = np.clip(values, peak[0], peak[-1])[..., None]
    return np.maximum(np.minimum((held - left) / (peak - left), (right - held) / (right - peak)), 0)


class ReferenceCurves:
    """A reference between its rows. At a halt it is the departure that counts."""

    def __init__(self, reference: Reference) -> None:
        self._distances, self._times = np.array(reference.distance_m), np.array(reference.time_s)
        self._speeds, self._notches = np.array(reference.speed_mps), np.array(reference.notch)

    def at(self, distances_m: Floats) -> tuple[Floats, Floats, Integers]:
        """Time, speed and notch."""
        row = np.searchsorted(self._distances[1:-1], distances_m, side="right")
        start_m, length_m = self._distances[row], self._distances[row + 1] - self._distances[row]
        share = np.clip((distances_m - start_m) / np.maximum(length_m, 1e-9), 0, 1)
        first, last = self._speeds[row], self._speeds[row + 1]
        speeds = np.sqrt(first**2 + share * (last**2 - first**2))
        time_share = share * (first + last) / np.maximum(first + speeds, 1e-9)
        times_s = self._times[row] + time_share * (self._times[row + 1] - self._times[row])
        return times_s, speeds, self._notches[row]


def encode_rules(base: RuleBase) -> bytes:
    return msgspec.json.encode(base) + b"\n"


def read_rules(path: Path) -> RuleBase:
    content = read_bytes(path, MAX_BYTES).removeprefix(b"\xef\xbb\xbf")
    check_json(content, path)
    try:
        head = msgspec.json.decode(content, type=_Head)
        if head.format != FORMAT:
            raise InputError("is not a rule base. Make one with `chainage advise learn`.", path)
        if head.version != VERSION:
            raise InputError(
                f"is a rule base of version {head.version}, and this Chainage reads version "
                f"{VERSION}. Upgrade Chainage, or learn the rules again.",
                path,
            )
        return msgspec.json.decode(content, type=RuleBase)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"is not a whole rule base: {error}.", path) from error
