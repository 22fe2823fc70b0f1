"""The standard kinds of journey, and the ways in which a world can be harder than they are."""

from collections.abc import Callable

from msgspec import structs

from onboard.offline.simulation.chance import Chance
from onboard.offline.simulation.scenario import (
    Drive,
    Fault,
    Line,
    Odometer,
    Scenario,
    Slippery,
    vary,
)

_TUNNEL = Scenario("tunnel", Line(length_m=30_000), tunnels_m=((17_000, 27_000),))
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
        structs.replace(
            _TUNNEL,
            name="tunnel-one-wheel",
            odometers=(Odometer(axles=1, accelerometer=False, gyro=False),),
        ),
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


def vary_spoof(scenario: Scenario, seed: int) -> Scenario:
    """Jumps and drags go either way, and drags are as slow as 0.25 m/s."""
    chance = Chance(seed, "spoof")
    sign, drag_mps = chance.sign(), float(chance.rng.choice([0.25, 0.25, 0.35, 0.5, 1.0]))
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
        line={"length_m": length_m},
        drive={"start_m": scaled(drive.start_m), "stops_m": list(map(scaled, drive.stops_m))},
        tunnels_m=[list(map(scaled, tunnel)) for tunnel in scenario.tunnels_m],
        loops_m=list(map(scaled, scenario.loops_m)),
        faults=[
            structs.replace(fault, at_m=scaled(fault.at_m), for_m=scaled(fault.for_m))
            for fault in scenario.faults
        ],
    )


def _rates(scenario: Scenario, chance: Chance) -> Scenario:
    odometry_hz, gnss_hz = chance.rng.choice([10, 50, 100]), chance.rng.choice([0.5, 2, 5, 10])
    return vary(
        scenario, odometers={"rate_hz": float(odometry_hz)}, receivers={"rate_hz": float(gnss_hz)}
    )


def _noise(scenario: Scenario, chance: Chance) -> Scenario:
    times = chance.within((1.5, 3))
    odometer, receiver = scenario.odometers[0], scenario.receivers[0]
    inertial = ("accel_noise_mps2", "accel_drift_mps2", "gyro_noise_dps", "gyro_drift_dps")
    sky = ("wander_m", "noise_m", "doppler_noise_mps")
    return vary(
        scenario,
        odometers={key: times * getattr(odometer, key) for key in inertial} | {"loss": 0.02},
        receivers={key: times * getattr(receiver, key) for key in sky},
    )


def _delay(scenario: Scenario, _: Chance) -> Scenario:
    return vary(scenario, receivers={"delay_s": (0.2, 0.6)}, odometers={"latency_s": (0, 0.04)})


def _wear(scenario: Scenario, _: Chance) -> Scenario:
    wheels = {"wear": (-0.02, 0.08), "creep_per_mps2": (0.0, 0.04), "size_wander": 0.0005}
    return vary(scenario, odometers=wheels)


def _survey(scenario: Scenario, chance: Chance) -> Scenario:
    line = {
        "survey_error_m": chance.within((1, 3)),
        "post_scatter_m": chance.within((0, 5)),
        "states_accuracy": chance.sign() > 0,
        "states_gradient": chance.sign() > 0,
    }
    return vary(scenario, line=line)


def _straight(scenario: Scenario, _: Chance) -> Scenario:
    return vary(scenario, line={"straight": True})


def _fast(scenario: Scenario, _: Chance) -> Scenario:
    """Up to 300 km/h with no stop, on a line three times as long. Tunnels keep their length."""
    length_m = scenario.line.length_m
    return vary(
        scenario,
        line={"length_m": 3 * length_m, "radius_m": (4000, 12_000)},
        drive={"start_m": 300, "stops_m": (-500,), "speed_mps": (65, 300 / 3.6)},
        tunnels_m=[(length_m + start, length_m + end) for start, end in scenario.tunnels_m],
        faults=[structs.replace(f, at_m=f.at_m and length_m + f.at_m) for f in scenario.faults],
    )


def _tunnel_start(scenario: Scenario, chance: Chance) -> Scenario:
    start_m, reach_m = scenario.drive.start_m, chance.within((500, 2500))
    return vary(
        scenario,
        tunnels_m=[(max(start_m - reach_m, 0), start_m + reach_m), *scenario.tunnels_m],
        drive={"rolling_start": chance.sign() > 0},
    )


def _ramp(scenario: Scenario, _: Chance) -> Scenario:
    faults = [
        structs.replace(fault, kind="ramped-drag") if fault.kind == "drag" else fault
        for fault in scenario.faults
    ]
    return vary(scenario, faults=faults)


def _elsewhere(scenario: Scenario, chance: Chance) -> Scenario:
    return vary(scenario, line={"lat": chance.within((-70, 70)), "lon": chance.sign() * 179.95})


def _one_wheel(scenario: Scenario, _: Chance) -> Scenario:
    return vary(scenario, odometers={"axles": 1, "accelerometer": False, "gyro": False})


def _gnss_alone(scenario: Scenario, _: Chance) -> Scenario:
    return vary(scenario, odometers=[])


def _doubled(scenario: Scenario, _: Chance) -> Scenario:
    return vary(scenario, odometers=2 * scenario.odometers, receivers=2 * scenario.receivers)


# In the order in which they are applied: those that remove sensors come last.
HARDSHIPS: dict[str, Callable[[Scenario, Chance], Scenario]] = {
    "rates": _rates,
    "noise": _noise,
    "delay": _delay,
    "wear": _wear,
    "survey": _survey,
    "straight": _straight,
    "fast": _fast,
    "tunnel-start": _tunnel_start,
    "ramp": _ramp,
    "elsewhere": _elsewhere,
    "doubled": _doubled,
    "one-wheel": _one_wheel,
    "gnss-alone": _gnss_alone,
}


def harder(scenario: Scenario, seed: int, *hardships: str) -> Scenario:
    for name in sorted(set(hardships), key=list(HARDSHIPS).index):
        scenario = HARDSHIPS[name](scenario, Chance(seed, name))
    return scenario
