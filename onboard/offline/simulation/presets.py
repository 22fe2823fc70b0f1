"""The standard kinds of journey, and the ways in which a world can be harder than they are."""

from collections.abc import Callable
from typing import Any

from msgspec import structs

from drivers.common.units import KMH_PER_MPS
from onboard.offline.simulation.scenario import Drive, Fault, Line, Scenario, Slippery, vary
from onboard.offline.simulation.stream import Stream

_TUNNEL = Scenario("tunnel", Line(length_m=30_000), tunnels_m=((17_000, 27_000),))
_ONE_WHEEL = {"axles": 1, "accelerometer": False, "gyro": False}
_SPOOFED = Scenario(line=Line(length_m=22_000))

KINDS = {
    scenario.name: scenario
    for scenario in (
        Scenario("open-sky"),
        Scenario(
            "shunting",
            Line(length_m=10_000),
            Drive(start_m=9500, stops_m=(3900, 4600, 3600, 4300, 300), speed_mps=(8, 14)),
            tunnels_m=((4200, 4800),),
        ),
        _TUNNEL,
        vary(_TUNNEL, name="tunnel-one-wheel", odometers=_ONE_WHEEL),
        Scenario(
            "slippery",
            Line(length_m=26_000),
            Drive(stops_m=(9000, 19_000, -500)),
            tunnels_m=((17_000, 22_000),),
            slippery=Slippery(),
        ),
        structs.replace(
            _SPOOFED, name="spoof-jump", faults=(Fault("jump", at_m=13_000, for_m=4000, size=150),)
        ),
        structs.replace(
            _SPOOFED, name="spoof-drag", faults=(Fault("drag", at_m=13_000, for_m=4000, size=0.5),)
        ),
    )
}

_CLIMB = Scenario(line=Line(climbs=((12_000, 16_000, 20),)))
_HELD = {"held_slip": 0.05, "held_m": (12_000, 16_000)}
_CLIMB_UNDER_COVER = vary(_CLIMB, tunnels_m=[(11_000, 18_000)], drive={"stops_m": [6000, -500]})
_STOP_UNDER_COVER = Scenario(
    drive=Drive(stops_m=(6000, 14_000, -500)), tunnels_m=((11_000, 18_000),)
)
_SLIDE = {"slide": (0.12, 0.18)}
_ROUGH_RIDE = {"vibration_mps2": 0.25, "shocks_per_minute": 1, "hunting_dps": 0.4, "warming": 1}


def _kind(name: str, scenario: Scenario, **changes: Any) -> tuple[str, Scenario]:
    return name, vary(scenario, name=name, **changes)


# Journeys with the physics of a real railway. Nothing in the configuration tells what is odd.
HARD_KINDS = dict(
    [
        _kind("creep", _CLIMB, adhesion=_HELD),
        _kind("creep-slow-onset", _CLIMB, adhesion=_HELD | {"onset_s": 20}),
        _kind("creep-one-wheel", _CLIMB, adhesion=_HELD, odometers=_ONE_WHEEL),
        _kind("creep-tunnel-3", _CLIMB_UNDER_COVER, adhesion=_HELD | {"held_slip": 0.03}),
        _kind("creep-tunnel-8", _CLIMB_UNDER_COVER, adhesion=_HELD | {"held_slip": 0.08}),
        _kind(
            "slide-no-gradients",
            _STOP_UNDER_COVER,
            adhesion=_SLIDE,
            line={"states_gradient": False},
        ),
        _kind(
            "slide-wrong-gradients",
            _STOP_UNDER_COVER,
            adhesion=_SLIDE,
            line={"gradient_error_permille": 5},
        ),
        _kind("locked", _STOP_UNDER_COVER, adhesion={"slide": 1, "slide_s": (10, 60)}),
        _kind(
            "autumn",
            _STOP_UNDER_COVER,
            adhesion=_SLIDE,
            line={"cant_mm": 150, "survey_error_m": 2, "gradient_error_permille": 2},
            odometers=_ROUGH_RIDE | {"askew_deg": 1.5},
            receivers={"speed_lag_s": 0.3, "extrapolates_s": 5, "cuttings_m": [(8000, 9500)]},
        ),
        _kind("askew", _STOP_UNDER_COVER, line={"cant_mm": 150}, odometers={"askew_deg": 5}),
        _kind("antenna-offset", _STOP_UNDER_COVER, odometers={"lead_m": 8}),
        _kind("smoothing", _STOP_UNDER_COVER, receivers={"speed_lag_s": 0.5}),
        _kind("urban", Scenario(), receivers={"urban_m": (10, 30)}),
        _kind(
            "extrapolating",
            _STOP_UNDER_COVER,
            receivers={"extrapolates_s": 1e6},
            odometers=_ONE_WHEEL,
        ),
        _kind(
            "standing",
            Scenario(line=Line(length_m=6000)),
            drive={"stops_m": [3000, -500], "stop_s": 1800},
            receivers={"standing_m": 5},
        ),
        _kind("bridges", Scenario(), tunnels_m=[(m, m + 40) for m in range(700, 20_000, 700)]),
    ]
)


def vary_spoof(scenario: Scenario, seed: int) -> Scenario:
    """Jumps and drags go either way, and drags are as slow as 0.25 m/s."""
    stream = Stream(seed, "spoof")
    sign, drag_mps = stream.sign(), float(stream.rng.choice([0.25, 0.25, 0.35, 0.5, 1.0]))
    sizes = {"jump": 150 * sign, "drag": drag_mps * sign}
    faults = [structs.replace(f, size=sizes.get(f.kind, f.size)) for f in scenario.faults]
    return vary(scenario, faults=faults)


def fitted(scenario: Scenario, length_m: float) -> Scenario:
    """The same journey on a way of another length: each place keeps its share of the whole."""
    ratio = length_m / scenario.line.length_m

    def scaled(place_m: float | None) -> float | None:
        return place_m and ratio * place_m

    drive = scenario.drive
    return vary(
        scenario,
        line={
            "length_m": length_m,
            "climbs": [(scaled(a), scaled(b), rise) for a, b, rise in scenario.line.climbs],
        },
        adhesion={"held_m": [min(ratio * end_m, 1e6) for end_m in scenario.adhesion.held_m]},
        drive={"start_m": scaled(drive.start_m), "stops_m": list(map(scaled, drive.stops_m))},
        tunnels_m=[list(map(scaled, tunnel)) for tunnel in scenario.tunnels_m],
        loops_m=list(map(scaled, scenario.loops_m)),
        faults=[
            structs.replace(fault, at_m=scaled(fault.at_m), for_m=scaled(fault.for_m))
            for fault in scenario.faults
        ],
    )


def _rates(scenario: Scenario, stream: Stream) -> Scenario:
    odometry_hz, gnss_hz = stream.rng.choice([10, 50, 100]), stream.rng.choice([0.5, 2, 5, 10])
    return vary(
        scenario, odometers={"rate_hz": float(odometry_hz)}, receivers={"rate_hz": float(gnss_hz)}
    )


def _noise(scenario: Scenario, stream: Stream) -> Scenario:
    times = stream.within((1.5, 3))
    odometer, receiver = scenario.odometers[0], scenario.receivers[0]
    inertial = ("accel_noise_mps2", "accel_drift_mps2", "gyro_noise_dps", "gyro_drift_dps")
    gnss = ("wander_m", "noise_m", "doppler_noise_mps")
    return vary(
        scenario,
        odometers={key: times * getattr(odometer, key) for key in inertial} | {"loss": 0.02},
        receivers={key: times * getattr(receiver, key) for key in gnss},
    )


def _survey(scenario: Scenario, stream: Stream) -> Scenario:
    line = {
        "survey_error_m": stream.within((1, 3)),
        "post_scatter_m": stream.within((0, 5)),
        "states_accuracy": stream.sign() > 0,
        "states_gradient": stream.sign() > 0,
    }
    return vary(scenario, line=line)


def _fast(scenario: Scenario, _: Stream) -> Scenario:
    """Up to 300 km/h with no stop, on a line three times as long. Tunnels keep their length."""
    length_m = scenario.line.length_m
    return vary(
        scenario,
        line={"length_m": 3 * length_m, "radius_m": (4000, 12_000)},
        drive={"start_m": 300, "stops_m": (-500,), "speed_mps": (65, 300 / KMH_PER_MPS)},
        tunnels_m=[(length_m + start, length_m + end) for start, end in scenario.tunnels_m],
        faults=[structs.replace(f, at_m=f.at_m and length_m + f.at_m) for f in scenario.faults],
    )


def _tunnel_start(scenario: Scenario, stream: Stream) -> Scenario:
    start_m, reach_m = scenario.drive.start_m, stream.within((500, 2500))
    return vary(
        scenario,
        tunnels_m=[(max(start_m - reach_m, 0), start_m + reach_m), *scenario.tunnels_m],
        drive={"rolling_start": stream.sign() > 0},
    )


def _ramp(scenario: Scenario, _: Stream) -> Scenario:
    faults = [
        structs.replace(fault, kind="ramped-drag") if fault.kind == "drag" else fault
        for fault in scenario.faults
    ]
    return vary(scenario, faults=faults)


def _elsewhere(scenario: Scenario, stream: Stream) -> Scenario:
    return vary(scenario, line={"lat": stream.within((-70, 70)), "lon": stream.sign() * 179.95})


def _held_slip(scenario: Scenario, stream: Stream) -> Scenario:
    from_m = scenario.line.length_m * stream.within((0.2, 0.7))
    to_m = from_m + stream.within((1000, 4000))
    return vary(
        scenario,
        line={"climbs": [(from_m, to_m, stream.within((18, 28)))]},
        adhesion={
            "held_slip": (0.02, 0.08),
            "held_m": (from_m, to_m),
            "onset_s": stream.within((1, 20)),
        },
    )


def _gradients(scenario: Scenario, stream: Stream) -> Scenario:
    line = {"states_gradient": stream.sign() > 0, "gradient_error_permille": stream.within((1, 5))}
    return vary(scenario, line=line)


def _rough_ride(scenario: Scenario, stream: Stream) -> Scenario:
    ride = {key: size * stream.within((0.3, 1.3)) for key, size in _ROUGH_RIDE.items()}
    return vary(scenario, odometers=ride)


def _mounting(scenario: Scenario, stream: Stream) -> Scenario:
    mounting = {"askew_deg": stream.within((0, 5)), "lead_m": stream.within((-8, 8))}
    return vary(scenario, line={"cant_mm": stream.within((50, 150))}, odometers=mounting)


def _smoothing(scenario: Scenario, stream: Stream) -> Scenario:
    lag_s, for_s = stream.within((0.1, 0.6)), float(stream.rng.choice([0, 5, 30, 1e6]))
    return vary(scenario, receivers={"speed_lag_s": lag_s, "extrapolates_s": for_s})


def _town(scenario: Scenario, stream: Stream) -> Scenario:
    from_m = scenario.line.length_m * stream.within((0.1, 0.8))
    gnss = {"urban_m": (10, stream.within((10, 30))), "standing_m": stream.within((0, 5))}
    return vary(
        scenario,
        drive={"stop_s": stream.within((20, 400))},
        receivers=gnss
        | {"cuttings_m": [(from_m, from_m + 1500)], "states_sigma": stream.sign() > 0},
    )


def _bridges(scenario: Scenario, stream: Stream) -> Scenario:
    apart_m, length_m = round(stream.within((500, 1500))), stream.within((20, 80))
    bridges = [(m, m + length_m) for m in range(apart_m, int(scenario.line.length_m), apart_m)]
    return vary(scenario, tunnels_m=[*scenario.tunnels_m, *bridges])


def _doubled(scenario: Scenario, _: Stream) -> Scenario:
    return vary(scenario, odometers=2 * scenario.odometers, receivers=2 * scenario.receivers)


def _always(**changes: Any) -> Callable[[Scenario, Stream], Scenario]:
    """A hardship that is the same for every seed."""
    return lambda scenario, _: vary(scenario, **changes)


# In the order in which they are applied: those that remove sensors come last.
HARDSHIPS: dict[str, Callable[[Scenario, Stream], Scenario]] = {
    "rates": _rates,
    "noise": _noise,
    "delay": _always(receivers={"delay_s": (0.2, 0.6)}, odometers={"latency_s": (0, 0.04)}),
    "wear": _always(
        odometers={"wear": (-0.02, 0.08), "creep_per_mps2": (0.0, 0.04), "size_wander": 0.0005}
    ),
    "survey": _survey,
    "straight": _always(line={"straight": True}),
    "fast": _fast,
    "tunnel-start": _tunnel_start,
    "ramp": _ramp,
    "elsewhere": _elsewhere,
    "held-slip": _held_slip,
    "slide": _always(adhesion={"slide": (0.05, 0.25), "slide_s": (10, 45)}),
    "lock": _always(adhesion={"slide": 1, "slide_s": (5, 60)}),
    "gradients": _gradients,
    "rough-ride": _rough_ride,
    "mounting": _mounting,
    "smoothing": _smoothing,
    "town": _town,
    "bridges": _bridges,
    "doubled": _doubled,
    "one-wheel": _always(odometers=_ONE_WHEEL),
    "gnss-alone": _always(odometers=[]),
}


def harder(scenario: Scenario, seed: int, *hardships: str) -> Scenario:
    for name in sorted(set(hardships), key=list(HARDSHIPS).index):
        scenario = HARDSHIPS[name](scenario, Stream(seed, name))
    return scenario
