"""Positioning on the reference journeys, the slowest drag that is caught, and the rules' ablation.

The reference journeys need the shared data, and are left out without it.
"""

import argparse
import json
import sys
from dataclasses import replace
from statistics import median

import numpy as np

from drivers.journey import open_journey
from drivers.readings import Fix
from maps.build.builder import build_map, build_survey
from maps.build.inputs import read_inputs
from onboard.config import Config
from onboard.core import Core
from onboard.offline.scoring import score
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.presets import KINDS
from onboard.offline.simulation.scenario import Fault, vary
from onboard.offline.truth_file import read_truth
from tests.benchmarks.campaign import targets_of
from tests.onboard.positioning.test_rules import NO_CREEP, NO_LEARNING, RULES
from tests.onboard.positioning.trips import NO_HELD_SLIP, ONE_WHEEL, RATE_HZ, play
from tests.support import SHARED

DRAGS_MPS, PROMISED_MPS = (0.25, 0.2, 0.15, 0.1, 0.05), 0.25
SENSORS = {
    "all sensors": {},
    "one wheel": {"odometers": ONE_WHEEL},
    "fixes with no speed": {"receivers": {"doppler": False}},
}
CAR_P95_M = 2.0
# The map's stated accuracy, the seconds for which the fixes are cut, and the target at p95.
TOWN, TOWN_WORST_M = ((1.5, 0, 5), (1.0, 0, 5), (2.5, 0, 5), (1.5, 60, 6), (1.5, 300, 10)), 25


def references():
    print("Reference journeys: error m, widest ± m, speed p95 km/h, rows outside")
    sound = True
    for name in [*KINDS, "car"]:
        folder = SHARED / "data" / ("car" if name == "car" else f"journeys/{name}")
        config = NO_HELD_SLIP if name == "tunnel-one-wheel" else Config()
        core = Core(config, build_map([folder / "posts.csv"]))
        frames = play(core, list(open_journey(folder / "journey.log")), rate_hz=50)
        result = score(frames, read_truth(folder / "truth.csv"))
        error_m = result.p95_m if name == "car" else result.error_m(name)
        outside = len(result.outside) + len(result.speed_outside)
        speed_kmh, targets = 3.6 * result.speed_p95_mps, targets_of(name)
        print(f"  {name:<17}{error_m:6.1f}{result.widest_m:6.1f}{speed_kmh:6.2f}{outside:4}")
        sound &= error_m <= (CAR_P95_M if name == "car" else targets.worst_m)
        sound &= result.widest_m <= targets.widest_m and not outside
    return sound


def town(every_s):
    print("The real drive through Kingston: p95 m, worst m, widest ± m, rows outside, unplaced")
    folder, sound = SHARED / "data" / "kingston", True
    readings, truth = list(open_journey(folder / "journey.log")), read_truth(folder / "truth.csv")
    for accuracy_m, cut_s, limit_m in TOWN:
        railmap = build_survey(_with_accuracy(folder, accuracy_m))
        runs = []
        for from_s in range(60, round(truth.t[-1]) - cut_s, every_s) if cut_s else [0]:
            kept = [r for r in readings if type(r) is not Fix or not 0 <= r.t - from_s < cut_s]
            result = score(play(Core(Config(), railmap), kept), truth)
            outside = len(result.outside) + len(result.speed_outside)
            runs.append(
                (result.p95_m, result.max_m, result.widest_m, outside, len(result.unplaced))
            )
        worst = np.max(runs, axis=0)
        name = f"worst of {len(runs)} cuts of {cut_s} s" if cut_s else f"accuracy_m {accuracy_m}"
        print(f"  {name:<27}" + "{:6.1f}{:6.1f}{:7.1f}{:5.0f}{:5.0f}".format(*worst))
        sound &= worst[0] <= limit_m and worst[1] <= TOWN_WORST_M and not worst[3]
    return sound


def _with_accuracy(folder, accuracy_m):
    survey = read_inputs([folder / "posts.csv", folder / "line.geojson"], None, None)
    for part in (survey.posts, survey.ways):
        part[:] = [replace(each, accuracy_m=accuracy_m) for each in part]
    return survey


def real_trains():
    print(
        "Real trains on the whole network, no route: % with a coordinate, % of those on the route"
    )
    folder = SHARED / "data" / "infrabel"
    network = build_map([folder / "network.geojson"])
    for log in sorted(folder.glob("log_*.csv")):
        route = json.loads((folder / f"route{log.stem[3:]}.geojson").read_text())
        elements = route.get("features", [route])[0]["properties"]["elements"]
        frames = play(Core(Config(), network), list(open_journey(log)))
        lines = [frame["line"] for frame in frames if frame["coordinate_m"] is not None]
        right = np.mean([line in elements for line in lines])
        print(f"  {log.stem:<17}{100 * len(lines) / len(frames):6.1f}{100 * right:6.1f}")


def drags(seeds):
    print("Drags for 4 km (simulated): caught, median seconds until then, runs with a row outside")
    sound = True
    for name, changes in SENSORS.items():
        for drag_mps in DRAGS_MPS:
            runs = [_dragged(changes, drag_mps * (-1) ** seed, seed) for seed in range(seeds)]
            caught = [after_s for after_s, _ in runs if after_s is not None]
            after = f"{median(caught):5.0f}" if caught else "    -"
            false = sum(outside for _, outside in runs)
            print(f"  {name:<20}{drag_mps:5.2f} m/s {len(caught):3} of {seeds}{after}{false:4}")
            sound &= drag_mps < PROMISED_MPS or (len(caught) == seeds and not false)
    return sound


def _dragged(changes, drag_mps, seed):
    fault = Fault("drag", at_m=13_000, for_m=4000, size=drag_mps)
    journey = simulate(vary(KINDS["spoof-drag"], faults=[fault], **changes), seed)
    frames = play(Core(Config(), build_survey(journey.survey)), journey.readings)
    (episode,) = journey.world.episodes
    during = frames[round(episode.from_s * RATE_HZ) : round(episode.to_s * RATE_HZ)]
    first = next((frame["t"] for frame in during if frame["gnss_reason"] == "drag"), None)
    return first and first - episode.from_s, len(score(frames, journey.truth).outside) > 0


def ablation(seeds):
    print("10 km tunnel (simulated): median error in m with the rules, without creep, unlearned")
    for kind in ("tunnel", "tunnel-one-wheel"):
        errors = []
        for seed in range(seeds):
            journey = simulate(KINDS[kind], seed)
            railmap = build_survey(journey.survey)
            cores = (Core(Config(), railmap, rules_text=t) for t in (RULES, NO_CREEP, NO_LEARNING))
            results = (score(play(core, journey.readings), journey.truth) for core in cores)
            errors.append([result.error_m(kind) for result in results])
        print(f"  {kind:<17}" + "".join(f"{error:8.1f}" for error in np.median(errors, axis=0)))


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="journeys for each figure")
    parser.add_argument("--cut-every", type=int, default=100, metavar="S", help="of the real drive")
    args = parser.parse_args(argv)
    seeds, sound = args.seeds, True
    if (SHARED / "data").is_dir():
        sound = references() & town(args.cut_every)
        real_trains()
    sound &= drags(seeds)
    ablation(seeds)
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
