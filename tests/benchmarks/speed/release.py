"""A replayed tick and a first start, beside those of an earlier commit. Needs the git history."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from onboard.offline.simulation.files import LOG, write_journey
from onboard.offline.simulation.journey import simulate
from tests.benchmarks.speed.tick import SCENARIO
from tests.support import ROOT

FIRST_RELEASE = "c4b615d"
TICK_RATIO_TARGET, COMPILE_RATIO_TARGET = 1.0, 0.5
ROUNDS = 5
# Prints the microseconds a tick of each thousand ticks. It runs in either tree.
REPLAY = """
import gc, json, sys, time
from itertools import islice
from pathlib import Path
from drivers.journey import open_journey
from maps.file import load_map
from onboard.daemon.replay import Given, journey_frames
from onboard.frames.files import frame_writer
log, railmap, out = map(Path, sys.argv[1:])
turns = []
with frame_writer(out) as write:
    replay = map(write, journey_frames(open_journey(log), Given(load_map(railmap)), None))
    gc.freeze()
    start_s = time.process_time()
    while len(list(islice(replay, 1000))) == 1000:
        turns.append((time.process_time() - start_s) * 1000)
        start_s = time.process_time()
print(json.dumps(turns))
"""


def compare(commit=FIRST_RELEASE):
    """Print the figures, and return whether both meet their targets."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (earlier := folder / "earlier").mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        write_journey(simulate(SCENARIO, seed=1), folder)
        trees, cold_s, rounds = (earlier, ROOT), [], []

        def run(tree, *words):
            env = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(folder / "cache")}
            return subprocess.check_output([sys.executable, *words], cwd=tree, env=env)

        for tree in trees:
            wall_s, before = time.monotonic(), os.times().children_user
            run(tree, "-c", "import onboard.core")
            cold_s.append((time.monotonic() - wall_s, os.times().children_user - before))
        # The earlier commit builds the map, since a map opens in every later one.
        railmap = folder / "earlier.map"
        run(earlier, "-m", "onboard.cli", "map", "build", folder / "posts.csv", "-o", railmap)
        files = folder / LOG, railmap, folder / "frames.msgpack"
        for _ in range(ROUNDS):
            rounds.append([json.loads(run(tree, "-c", REPLAY, *files)) for tree in trees])
    # Each turn counts at its best, which leaves out what other programs took from it.
    tick_us = np.min(rounds, axis=0).mean(axis=1)
    for label, us, (wall_s, cpu_s) in zip((commit, "this tree"), tick_us, cold_s, strict=True):
        print(f"{label}: {us:.1f} µs a tick; a cold start takes {wall_s:.0f} s, {cpu_s:.0f} of CPU")
    tick, cold = tick_us[1] / tick_us[0], cold_s[1][0] / cold_s[0][0]
    print(f"tick: {tick:.2f} (target at most {TICK_RATIO_TARGET})")
    print(f"cold start: {cold:.2f} (target at most {COMPILE_RATIO_TARGET})")
    return tick <= TICK_RATIO_TARGET and cold <= COMPILE_RATIO_TARGET
