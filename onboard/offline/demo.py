"""The demonstration: a made-up journey through the whole chain, by way of real files."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.common.output import whole_file
from drivers.common.units import KMH_PER_MPS
from maps.build.builder import build_map
from maps.file import load_map, save_map
from onboard.daemon.replay import replay_frames
from onboard.offline.scoring import Score, score
from onboard.offline.simulation.faults import among
from onboard.offline.simulation.files import LOG, spare_the_users_files, write_journey
from onboard.offline.simulation.journey import Journey, simulate
from onboard.offline.simulation.scenario import Drive, Fault, Line, Scenario

TUNNEL_M = (7000, 12_000)
SPOOF_M = 150
SIGNALS_M = (1500, 3000, 4750, 6500, 8500, 10_500, 12_500, 14_000, 15_650)

SCENARIO = Scenario(
    "demo",
    Line(
        length_m=17_000,
        first_post_m=204_000,
        radius_m=(700, 2500),
        gradient_permille=8,
        limits=((0, 2400, 100), (2400, 3000, 60), (3000, 13_000, 100), (13_000, 17_000, 80)),
        objects=(
            (300, "station", "Riverside"),
            (2700, "crossing", "Mill Lane"),
            (4500, "station", "Valley Halt"),
            (TUNNEL_M[0], "tunnel_portal", "Ridge Tunnel"),
            (TUNNEL_M[1], "tunnel_portal", "Ridge Tunnel"),
            (15_400, "station", "Summit"),
            *((place_m, "signal", f"S{n}") for n, place_m in enumerate(SIGNALS_M, 1)),
        ),
    ),
    Drive(stops_m=(4500, 15_400), speed_mps=(20, 27), braking_mps2=(0.4, 0.4), rest_s=15),
    tunnels_m=(TUNNEL_M,),
    faults=(
        Fault("slip", at_m=9500, for_s=6, size=0.2),
        Fault("jump", at_m=13_200, for_m=1000, size=SPOOF_M),
    ),
    loops_m=(1200,),
    cab=True,
    train_length_m=120,
)

TRAIN = """\
# A made-up regional train.
length_m = 120
antenna_to_end_m = [5, 5]
max_speed_kmh = 120

[brake]
safe_deceleration_mps2 = 1.0
service_deceleration_mps2 = 0.85
traction_cutoff_s = 0.5
emergency_buildup_s = 2
service_buildup_s = 2
"""


class Demo(NamedTuple):
    journey: Journey
    log: Path
    map: Path
    train: Path


def prepare(folder: Path, seed: int) -> Demo:
    journey = simulate(SCENARIO, seed)
    demo = Demo(journey, folder / LOG, folder / "line.map", folder / "train.toml")
    spare_the_users_files(folder, [demo.map.name, demo.train.name])
    save_map(build_map(write_journey(journey, folder)), demo.map)
    with whole_file(demo.train) as scratch:
        scratch.write_text(TRAIN, encoding="utf-8")
    return demo


def replay(demo: Demo) -> Score:
    return score(replay_frames(demo.log, load_map(demo.map)), demo.journey.truth)


def result_lines(journey: Journey, result: Score) -> Iterator[str]:
    truth = result.truth
    yield f"{'':<26}{'km/h':>5}{'true km':>10}{'Chainage':>10}{'error':>9}{'interval':>11}"
    for name, row in _moments(journey):
        true_m, error_m = truth.coordinate_m[row], result.errors_m[row]
        half_m = (result.above_m[row] - result.below_m[row]) / 2
        line = f"{name:<26}{KMH_PER_MPS * truth.speed_mps[row]:5.0f}{true_m / 1000:10.4f}"
        if np.isnan(error_m + half_m):
            yield f"{line}  no position"
        else:
            line += f"{(true_m + error_m) / 1000:10.4f}{abs(error_m):7.1f} m"
            yield line + f"±{half_m:.1f} m".rjust(11)
    yield ""
    if result.unaided_max_m is not None:
        yield f"Worst error with no fix, or a false one: {result.unaided_max_m:.1f} m."
    wear = journey.drawn["odometer 0"]["wear_a"]
    drift_m = wear * (TUNNEL_M[1] - TUNNEL_M[0])
    yield f"Counting the worn wheel at its nominal size would lose {drift_m:.0f} m in the tunnel."
    given = int((~np.isnan(result.below_m)).sum())
    yield f"The truth was inside the interval at {given - len(result.outside)} of {given} checks."


def _moments(journey: Journey) -> list[tuple[str, int]]:
    """Rows of the truth that tell the story."""
    t, sky = journey.truth.t, np.array(journey.truth.gnss)
    blind, spoofed = np.flatnonzero(sky == "none"), np.flatnonzero(sky == "spoofed")
    slip = among(journey.world.episodes, "slip")[0]
    return [
        ("Under open sky", int(blind[0]) // 4),
        ("Into the tunnel", blind[0]),
        ("After both axles slip", int(np.searchsorted(t, slip.to_s))),
        (f"After {(TUNNEL_M[1] - TUNNEL_M[0]) / 1000:g} km with no fix", blind[-1]),
        (f"Fixes spoofed by {SPOOF_M} m", spoofed[-1]),
        ("At the last station", len(t) - 1),
    ]
