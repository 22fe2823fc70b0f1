"""The advisor against its targets. Every run is simulated; TTOBench and railtoolkit are real."""

import argparse
import contextlib
import csv
import io
import json
import sys
import tempfile
import time
from pathlib import Path

from onboard.cli import main as chainage
from tests.onboard.offline.advisor.cases import random_case
from tests.onboard.offline.advisor.support import (
    INTERCITY,
    SECTION,
    TABLE_A,
    VL10,
    Track,
    audit,
    notch_holds_s,
)
from tests.support import SHARED

ENERGY_TARGET, ON_TIME_TARGET_S, MINIMUM_TIME_TARGET, CPU_TARGET_S = 0.005, 1.0, 0.01, 1.0
LATE_TARGET_S, EXCESS_TARGET = 10.0, 0.03
# The quickest that the optimiser behind table A is said to be, on other hardware.
PEER_CPU_S = 5.6
# Shares of the mass, and delays. No trial run has any of these masses.
UNSEEN = ((0.8, 0), (0.8, 40), (0.93, 17), (1.11, 29), (1.2, 0), (1.2, 40))
TTOBENCH = SHARED / "data/ttobench"


def main(argv):
    parts = {"plan": _plans, "heat": _heat, "real": _follow_real, "random": _follow_random}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=parts, default=list(parts), help="parts to run"
    )
    parser.add_argument(
        "--seeds", nargs="+", type=int, default=range(100, 108), help="random lines"
    )
    args = parser.parse_args(argv)
    if not TTOBENCH.exists() and {"plan", "real"} & set(args.only):
        print(f"`plan` and `real` need the reference data in {SHARED}.")
        return 1
    with tempfile.TemporaryDirectory() as folder:
        met = [parts[name](Path(folder), args) for name in args.only]
    return 0 if all(met) else 1


def _advise(action, track, train, folder, *words):
    out = folder / f"{action}.json"
    words = [action, "--track", track, "--train", train, "-o", out, *words]
    with contextlib.redirect_stderr(io.StringIO()) as said:
        status = chainage(["advise", *map(str, words)])
    if status == 2:
        raise SystemExit(said.getvalue())
    return None if action == "learn" else json.loads(out.read_text())


def _plans(folder, _):
    met = []
    _advise("plan", SECTION, INTERCITY.write(folder / "t.toml"), folder, "--time", "fastest")
    for name, time_s, *energies_kwh in TABLE_A:
        for returned, expected_kwh in zip((0, 0.7), energies_kwh, strict=True):
            track, train = TTOBENCH / f"{name}.json", INTERCITY._replace(returned=returned)
            words = "--time", time_s, "--end-speed", 1
            start_s = time.process_time()
            plan = _advise("plan", track, train.write(folder / "t.toml"), folder, *words)
            cpu_s = time.process_time() - start_s
            excess = audit(plan["profile"], Track.read(track), train) / expected_kwh - 1
            print(
                f"{name}, {returned:.0%} returned: energy {excess:+.2%} (target ±0.5%), "
                f"{plan['late_s']:+.2f} s (±1), {cpu_s:.2f} s of CPU (under 1; "
                f"{cpu_s / PEER_CPU_S:.2f} of ms-eetc's published best)"
            )
            met += [abs(excess) <= ENERGY_TARGET, abs(plan["late_s"]) <= ON_TIME_TARGET_S]
            met.append(cpu_s < CPU_TARGET_S)
    toolkit, misses = SHARED / "data/railtoolkit", []
    for row in csv.DictReader((toolkit / "expected.csv").read_text().splitlines()):
        files = toolkit / f"paths/{row['path']}.yaml", toolkit / f"trains/{row['train']}.yaml"
        plan = _advise("plan", *files, folder, "--time", "fastest")
        misses.append(plan["min_time_s"] / float(row["minimum_time_s"]) - 1)
    print(f"{len(misses)} minimum times: {min(misses):+.2%} to {max(misses):+.2%} (target ±1%)")
    return all(met) and max(map(abs, misses)) <= MINIMUM_TIME_TARGET


def _heat(folder, _):
    unlimited = folder / "unlimited.toml"
    unlimited.write_text(VL10.read_text().replace("max_rise_c = 130", "max_rise_c = 999"))
    rises_c = []
    for name, train in (("VL10", VL10), ("VL10 with no heating limit", unlimited)):
        start_s = time.process_time()
        plan = _advise("plan", SECTION, train, folder, "--time", 3600)
        holds_s = notch_holds_s(plan["profile"])
        rises_c.append(plan["max_motor_rise_c"])
        print(
            f"{name}, 63.4 km in {plan['time_s']:.1f} s: {plan['energy_kwh']:.0f} kWh, motors "
            f"{rises_c[-1]:.1f} °C (limit 130), {len(holds_s)} changes of notch at least "
            f"{holds_s.min():.0f} s apart, {time.process_time() - start_s:.1f} s of CPU"
        )
    return rises_c[0] <= 130 < rises_c[1]


def _follow_real(folder, _):
    intercity = INTERCITY.write(folder / "intercity.toml")
    regenerating = INTERCITY._replace(returned=0.7).write(folder / "regenerating.toml")
    toolkit, bern = SHARED / "data/railtoolkit", TTOBENCH / "CH_Fribourg_Bern.json"
    saxony = toolkit / "paths/realworld.yaml"
    cases = [
        ("00_var_speed_limit_100", TTOBENCH / "00_var_speed_limit_100.json", intercity, 1541),
        ("Fribourg to Bern", bern, intercity, 1260),
        ("VL10", SECTION, VL10, 3900),
        ("Bern to Fribourg", bern, regenerating, 1330, "--from", 31240.7),
        ("Stadelhofen", TTOBENCH / "CH_Stadelhofen_Altstetten.json", intercity, 390),
        ("Yizhuang", TTOBENCH / "CN_Songjiazhuang_Yizhuang.json", regenerating, 1280),
        ("East Saxony", saxony, toolkit / "trains/longdistance.yaml", 3200),
    ]
    return all([_follow(folder, *case) for case in cases])  # noqa: C419 (all are to be printed)


def _follow_random(folder, args):
    met = []
    for seed in args.seeds:
        kind, track, train = random_case(seed)
        files = track.write(folder / "track.json"), train.write(folder / "train.toml")
        time_s = round(1.1 * _advise("plan", *files, folder, "--time", "fastest")["time_s"] + 30)
        met.append(
            _follow(folder, f"{kind} {seed}, {track.length_m / 1000:.0f} km", *files, time_s)
        )
    return all(met)


def _follow(folder, name, track, train, time_s, *words):
    """Against the optimum for the time left, and for the time taken, which lateness cannot buy."""
    mass_t = _advise("plan", track, train, folder, "--time", "fastest", *words)["mass_t"]
    _advise("learn", track, train, folder, "--time", time_s, *words)
    lates_s, over_left, over_taken, repeating_s, stands = [], [], [], [], 0
    for share, late_s in UNSEEN:
        run = _advise(
            "follow", track, train, folder, "--rules", folder / "learn.json",
            "--mass", share * mass_t, "--late", late_s,
        )  # fmt: skip
        if not run["feasible"]:
            if run["cause"] == "stand":
                print(f"{name}: {run['reason']}")
                return False
        elif late_s + run["min_time_s"] <= time_s:
            lates_s.append(run["late_s"])
            same = "--mass", share * mass_t, "--time", time_s - late_s, *words
            best = _advise("plan", track, train, folder, *same)
            over_left.append(run["energy_kwh"] / best["energy_kwh"] - 1)
            over_taken.append(run["energy_kwh"] / run["optimal_energy_kwh"] - 1)
            repeating_s += (
                [run["repeating_reference"]["late_s"]] if run["repeating_reference"] else []
            )
            stands += run["repeating_reference"] is None
    print(
        f"{name}, {len(lates_s)} runs: {min(lates_s):+.1f} to {max(lates_s):+.1f} s (target ±10), "
        f"energy at most {max(over_left):+.1%} for the time left and {max(over_taken):+.1%} for "
        f"the time taken (target 3%); repeating the notches "
        f"{min(repeating_s, default=0):+.0f} to {max(repeating_s, default=0):+.0f} s, "
        f"and {stands} stop short",
        flush=True,
    )
    return max(map(abs, lates_s)) <= LATE_TARGET_S and max(over_left + over_taken) <= EXCESS_TARGET


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
