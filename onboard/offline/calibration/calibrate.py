"""The mounting from plain regressions, and then the figures that the estimator learns."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from drivers.errors import without_warnings
from drivers.journey import Journey
from maps.railmap import RailMap
from onboard.config import Config, Imu
from onboard.daemon.engine import Engine
from onboard.daemon.replay import Given, journey_frames
from onboard.daemon.settings import Settings
from onboard.offline.calibration import coarse

RATE_HZ = 5
# The estimator is run this often, each time from what the last run found.
PASSES = 2
# A figure is shown once its doubt is below this. They are half the doubt before the run.
SHOWN = {"size": 0.01, "delay_s": 0.075, "speed_lag_s": 0.15, "lead_m": 2.5}
HOW_TO_SHOW = {
    "size": "Run some kilometres under open sky with the wheels connected, coasting for a part.",
    "delay_s": "Start and stop several times under open sky, with wheels, and with a log that has "
    "the fixes' arrival times.",
    "speed_lag_s": "Speed up and brake firmly several times under open sky, with wheels.",
    "lead_m": "Run through several curves under open sky, with a gyro and a good map.",
    "forward": "Speed up and brake firmly several times under open sky.",
    "up": "Run through several curves under open sky.",
    "signed": "Run some hundred metres each way under open sky.",
}
# A wheel this far from its configured size is not worn. Its pulses or its unit are other ones.
MOST_WEAR = 0.15
# An alarm that begins so, at the end of the run, puts the figures in doubt.
FAULTY = ("accelerometer_", "gyro_", "radar_", "gnss_", "wheels_")


class Figure(NamedTuple):
    key: str
    text: str
    is_shown: bool = True


Open = Callable[[Config], Journey]


def calibrate(open_with: Open, config: Config, railmap: RailMap) -> tuple[Config, list[Figure]]:
    wheel = config.wheel
    pulse_m = math.pi * wheel.diameter_mm / 1000 / wheel.pulses_per_turn
    spans = coarse.spans_of(open_with(config), pulse_m)
    found, figures = _mounted(config, spans)
    if (radar := coarse.speed_ratio(spans, spans.radar_mps)) is not None:
        said = f"reads {1 / radar:.3g} of the truth"
        if abs(radar - 1) > MOST_WEAR and any(s.kind == "radar_speed" for s in config.signal):
            found, said = _rescaled(found, "radar", radar), f"{said}, so its scale is changed"
        figures.append(Figure("radar", said))
    ratio = coarse.speed_ratio(spans, spans.wheel_mps) or 1.0
    found = _resized(found, ratio)
    for _ in range(PASSES):
        with without_warnings():
            learned, alarms, ways = _run(open_with(found), found, railmap)
        shown = {key: value for key, (value, sigma) in learned.items() if sigma < SHOWN[key]}
        found, ratio = _with_learned(found, shown), ratio * shown.get("size", 1.0)
        if "counts_unsigned" in alarms:
            found = structs.replace(found, wheel=structs.replace(found.wheel, signed=False))
    figures += _learned_figures(found, learned, ratio)
    if ways < 2 and found.wheel.signed:
        figures.append(_not_shown("wheel.signed", "signed"))
    else:
        figures.append(Figure("wheel.signed", str(found.wheel.signed).lower()))
    faults = (name for name in sorted(alarms) if name.startswith(FAULTY))
    figures += (Figure(name, "is raised: see the alarms in docs/positioning.md") for name in faults)
    return found, figures


def _not_shown(key: str, advice: str) -> Figure:
    return Figure(key, f"not shown by this run, so left as it was. {HOW_TO_SHOW[advice]}", False)


def _mounted(config: Config, spans: coarse.Spans) -> tuple[Config, list[Figure]]:
    """`$ODO`'s own sensors have no axes. The estimator names their faults, and corrects them."""
    if np.isnan(spans.force).all() and np.isnan(spans.rate).all():
        return config, []
    axes, figures = structs.asdict(config.imu), []
    for key, kind, fit, units in (
        ("forward", "accel", coarse.forward_fit(spans), coarse.FORCE_UNITS),
        ("up", "gyro", coarse.best_fit(spans.turn_dps, spans.rate), coarse.RATE_UNITS),
    ):
        if fit is None:
            figures.append(_not_shown(f"imu.{key}", key))
            continue
        axes[key] = "-" * (fit.slope < 0) + "xyz"[fit.axis]
        factor = math.prod(coarse.unit_factor(fit.slope, unit) for unit in units)
        said = f'"{axes[key]}", which reads {abs(fit.slope) * factor:.2f} of the truth'
        if factor != 1:
            config = _rescaled(config, kind, factor)
            said += f" once multiplied by {factor:.4g}: its unit is not the one configured"
        figures.append(Figure(f"imu.{key}", said))
    if axes["forward"][-1] == axes["up"][-1]:
        # The axis that was not shown must make way.
        unshown = next((f.key[4:] for f in figures if not f.is_shown), "up")
        axes[unshown] = "y" if axes[unshown][-1] != "y" else "z"
    return structs.replace(config, imu=Imu(**axes)), figures


def _rescaled(config: Config, kind: str, factor: float) -> Config:
    signals = (
        structs.replace(signal, scale=float(f"{signal.scale * factor:.6g}"))
        if signal.kind.startswith(kind)
        else signal
        for signal in config.signal
    )
    return structs.replace(config, signal=tuple(signals))


def _resized(config: Config, ratio: float) -> Config:
    """A speed has no diameter to correct, so its `scale` follows."""
    wheel = config.wheel
    diameter_mm, pulses = wheel.diameter_mm * ratio, wheel.pulses_per_turn
    if abs(ratio - 1) > MOST_WEAR:
        pulses = max(round(pulses / ratio), 1)
        diameter_mm *= pulses / wheel.pulses_per_turn
    diameter_mm = round(min(max(diameter_mm, 200), 3000), 1)
    wheel = structs.replace(wheel, diameter_mm=diameter_mm, pulses_per_turn=pulses)
    return _rescaled(structs.replace(config, wheel=wheel), "wheel_speed", ratio)


def _with_learned(config: Config, shown: dict[str, float]) -> Config:
    times: Any = {k: round(max(shown[k], 0), 3) for k in ("delay_s", "speed_lag_s") if k in shown}
    gyro = structs.replace(config.gyro, lead_m=round(shown.get("lead_m", config.gyro.lead_m), 1))
    config = structs.replace(config, gnss=structs.replace(config.gnss, **times), gyro=gyro)
    return _resized(config, shown.get("size", 1.0))


def _run(
    journey: Journey, config: Config, railmap: RailMap
) -> tuple[dict[str, tuple[float, float]], set[str], int]:
    """What was learned, the alarms at the end, and in how many directions the train ran."""
    engines: list[Engine] = []
    given, ways = Given(railmap, Settings.read(config), on_engine=engines.append), set()
    for frame in journey_frames(journey, given, RATE_HZ):
        if frame["facing"] and frame["direction"] and frame["speed_mps"] > coarse.MOVING_MPS:
            ways.add(frame["facing"] * frame["direction"])
    return engines[0].installation(), set(frame["alarms"]), len(ways)


def _learned_figures(
    config: Config, learned: dict[str, tuple[float, float]], ratio: float
) -> Iterator[Figure]:
    diameter_mm = config.wheel.diameter_mm
    for name, key, value, scale, unit in (
        ("size", "wheel.diameter_mm", diameter_mm, diameter_mm, "mm"),
        ("delay_s", "gnss.delay_s", config.gnss.delay_s, 1, "s"),
        ("speed_lag_s", "gnss.speed_lag_s", config.gnss.speed_lag_s, 1, "s"),
        ("lead_m", "gyro.lead_m", config.gyro.lead_m, 1, "m"),
    ):
        if (sigma := learned[name][1]) < SHOWN[name]:
            yield Figure(key, f"{value:g} ± {2 * sigma * scale:.2g} {unit}")
        else:
            yield _not_shown(key, name)
    if abs(ratio - 1) > MOST_WEAR:
        cause = (
            f"The wheels said {1 / ratio:.3g} times the true speed. Check it, or the signal's unit"
        )
        yield Figure("wheel.pulses_per_turn", f"{config.wheel.pulses_per_turn}. {cause}")
