"""A frame is a plain dict, and a msgpack map on the wire. What comes in is checked."""

import sys
from types import GenericAlias
from typing import Annotated, Any, Literal

import msgpack
import msgspec
from msgspec import Meta, Struct

Frame = dict[str, Any]

VERSION = 1
# The most that UDP carries over IPv4.
MAX_DATAGRAM_BYTES = 65_507
# A frame with a trip's limits, or with what lies ahead, is four deep.
MAX_DEPTH = 5

Speed = Annotated[float, Meta(ge=0)] | None
Number = float | None


class FrameError(ValueError):
    """These bytes are not a frame that can be believed."""


class _Source(Struct):
    used: bool
    test_ratio: Number = None


class _Position(Struct, tag_field="kind", tag="position"):
    run: str | int
    seq: Annotated[int, Meta(ge=0)]
    t: float
    mode: Literal["init", "gnss", "blind", "lost"]
    map: str | None = None
    vehicle: str | None = None
    utc: Number = None
    gnss: Literal["ok", "none", "rejected"] | None = None
    gnss_reason: str | None = None
    line: str | None = None
    coordinate_m: Number = None
    min_m: Number = None
    max_m: Number = None
    along_m: Number = None
    along_min_m: Number = None
    along_max_m: Number = None
    speed_mps: Speed = None
    speed_min_mps: Speed = None
    speed_max_mps: Speed = None
    accel_mps2: Number = None
    direction: Literal[-1, 0, 1] | None = None
    facing: Literal[-1, 1] | None = None
    cab: Literal["a", "b"] | None = None
    aspect: Literal["proceed", "caution", "stop"] | None = None
    reverser: Literal[-1, 0, 1] | None = None
    notch: int | None = None
    lat: Annotated[float, Meta(ge=-90, le=90)] | None = None
    lon: Number = None
    occupancy: dict[str, Literal["free", "occupied", "fault"]] = {}
    alarms: list[str] = []
    aiding: dict[str, _Source] | None = None
    modes: dict[str, float] | None = None

    def __post_init__(self) -> None:
        for low, high in (
            (self.min_m, self.max_m),
            (self.along_min_m, self.along_max_m),
            (self.speed_min_mps, self.speed_max_mps),
        ):
            if low is not None and high is not None and low > high:
                raise ValueError("An interval ends before it begins")


class _Supervision(Struct, tag_field="kind", tag="supervision"):
    status: Literal[
        "normal",
        "indication",
        "overspeed",
        "warning",
        "service_brake",
        "emergency_brake",
        "unknown",
    ]
    # Nil until the braking module has heard a position frame.
    run: str | int | None = None
    seq: Annotated[int, Meta(ge=0)] | None = None
    t: Number = None
    map: str | None = None
    permitted_mps: Speed = None
    ceiling_mps: Speed = None
    intervention_mps: Speed = None
    release_mps: Speed = None
    target_mps: Speed = None
    target_distance_m: Number = None
    target_name: str | None = None
    reason: str | None = None

    def __post_init__(self) -> None:
        # An intervention outlives a restart, after which no position frame may have come.
        is_held = self.reason == "no_frames" and self.status.endswith("_brake")
        if self.status != "unknown" and not is_held and None in (self.run, self.seq, self.t):
            raise ValueError("It does not name its position frame")


Action = Literal["power", "hold", "coast", "brake", "stand"]


class _Advice(Struct, tag_field="kind", tag="advice"):
    # Nil until the advisor has heard a position frame.
    run: str | int | None = None
    seq: Annotated[int, Meta(ge=0)] | None = None
    t: Number = None
    map: str | None = None
    reason: str | None = None
    action: Action | None = None
    notch: int | None = None
    notch_name: str | None = None
    speed_mps: Speed = None
    next_action: Action | None = None
    next_notch: int | None = None
    next_distance_m: Annotated[float, Meta(ge=0)] | None = None
    next_speed_mps: Speed = None
    late_s: Number = None
    timing_name: str | None = None
    depart_in_s: Number = None
    basis: str | None = None
    plan: int | None = None
    mass_t: Number = None
    age_s: Number = None
    alarms: list[str] = []

    def __post_init__(self) -> None:
        needed = self.run, self.seq, self.t, self.notch, self.speed_mps
        if self.action is not None and None in needed:
            raise ValueError("It lacks its position frame, its notch or its speed")


def _plain(depth: int) -> Any:
    """Finite numbers, text, lists and maps, and nothing else that msgpack can hold."""
    finite = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
    if not depth:
        return finite | int | bool | str | None
    inner = _plain(depth - 1)
    return _plain(0) | GenericAlias(list, inner) | GenericAlias(dict, (str, inner))


SHAPES = {"position": _Position, "supervision": _Supervision, "advice": _Advice}
_KEYS = {kind: frozenset(shape.__struct_fields__) for kind, shape in SHAPES.items()}
# msgspec checks as it decodes, in less time than msgpack takes to decode alone.
_decode_plain = msgspec.msgpack.Decoder(_plain(MAX_DEPTH)).decode
_check_shape = msgspec.msgpack.Decoder(_Position | _Supervision | _Advice).decode


# The same bytes as `encode_frame` gives, in a fifth of the time for a frame with rows.
encode_quickly = msgspec.msgpack.Encoder().encode


def encode_frame(frame: Frame) -> bytes:
    return msgpack.packb(frame)


def decode_frame(payload: bytes) -> Frame:
    """The frame, with nil for each key of its kind that it lacks. Further keys are kept."""
    try:
        frame = _decode_plain(payload)
        if not isinstance(frame, dict) or type(frame.get("v")) is not int:
            raise FrameError("is not a Chainage frame")
        if frame["v"] != VERSION:
            raise FrameError(f"has version {frame['v']}, and this Chainage reads only {VERSION}")
        shape = _check_shape(payload)
    except msgspec.ValidationError as error:
        cause = "it holds NaN or infinity" if "e+308" in str(error) else error
        raise FrameError(f"is unfit: {cause}") from error
    except (msgspec.DecodeError, UnicodeError) as error:
        raise FrameError("is torn, or is not msgpack") from error
    if not frame.keys() >= _KEYS[frame["kind"]]:
        for key in shape.__struct_fields__:
            frame.setdefault(key, getattr(shape, key))
    return frame


def checked(frame: Any) -> Frame:
    """As `decode_frame`, for a frame that came in another form."""
    try:
        return decode_frame(encode_frame(frame))
    except FrameError:
        raise
    except (ValueError, TypeError, OverflowError) as error:
        raise FrameError(f"is unfit: {error}") from error
