"""The cost of a supervision frame with 100 targets ahead, against that of a position tick.

python -m tests.benchmarks.supervision
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from maps.build.builder import build_map
from maps.limits import LimitRow
from onboard.braking.supervisor import Supervisor
from onboard.daemon.replay import replay_frames
from onboard.frames.codec import decode_frame, encode_frame, encode_quickly
from onboard.offline.simulation.files import LOG, write_journey
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.presets import KINDS
from onboard.offline.simulation.trial import frames_of
from tests.maps.railways import line_with
from tests.onboard.braking.driving import position, train

TARGETS = 100
TARGET_TICKS = 3.0
FRAMES = 9000


def crowded_line():
    """In 30 km: over 100 drops, 300 gradients, 30 signals and 10 loops. And 5 km to run."""
    limits = [LimitRow(0, 36_000, 120)]
    limits += [
        LimitRow(1000 + 290 * n, 1020 + 290 * n, 115 - n * 0.8, f"Works {n}") for n in range(120)
    ]
    railmap = line_with(
        36_000,
        gradients=[(100 * n, 100 * n + 100, n * 7 % 23 - 11) for n in range(360)],
        objects=[(5500 + 1000 * n, "signal", f"S{n}") for n in range(30)]
        + [(6200 + 3000 * n, "loop", f"L{n}") for n in range(10)],
    )
    return railmap, limits


def supervision_us():
    """CPU time a frame: the judging alone, and from datagram to datagram. New views are in both."""
    railmap, limits = crowded_line()
    described = train({"safe_deceleration_mps2": [[0, 0.9], [60, 0.8], [100, 0.7]]}, length_m=400)
    occupancy = {f"L{n}": "free" for n in range(10)} | {"L3": "occupied"}
    keys = {"track": "main", "alternatives": [], "aspect": "stop", "occupancy": occupancy}
    frames = [position(railmap, 500 + n * 0.5, 90, 3.0, n, **keys) for n in range(FRAMES)]
    datagrams = [encode_frame(frame) for frame in frames]
    ahead = [row for row in limits if row.from_m > frames[-1]["max_m"]]
    assert len(ahead) >= TARGETS

    step = Supervisor(railmap, described, limits).step
    start = time.process_time()
    for frame in frames:
        step(frame)
    alone = time.process_time() - start
    step = Supervisor(railmap, described, limits).step
    start = time.process_time()
    for datagram in datagrams:
        encode_quickly(step(decode_frame(datagram)))
    return alone / FRAMES * 1e6, (time.process_time() - start) / FRAMES * 1e6


def tick_us(journey, log, railmap):
    """CPU time a position tick: the core alone, and from the log's text to the encoded frame."""
    start = time.process_time()
    ticks = sum(1 for _ in frames_of(journey, railmap))
    alone = (time.process_time() - start) / ticks
    start = time.process_time()
    ticks = sum(1 for _ in map(encode_frame, replay_frames(log, railmap)))
    return alone * 1e6, (time.process_time() - start) / ticks * 1e6


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="the best of them counts")
    args = parser.parse_args(argv)
    journey = simulate(KINDS["tunnel"], seed=1)
    with tempfile.TemporaryDirectory() as name:
        railmap = build_map(write_journey(journey, Path(name)))
        rounds = [
            (*supervision_us(), *tick_us(journey, Path(name) / LOG, railmap))
            for _ in range(args.rounds)
        ]
    judging, frame, core, tick = map(min, zip(*rounds, strict=True))
    print(
        f"CPU time with {TARGETS} targets or more ahead (target: at most {TARGET_TICKS:g} ticks):"
    )
    print(f"  bytes to bytes: {frame:.1f} µs against {tick:.1f} µs: {frame / tick:.2f} ticks")
    print(f"  step alone: {judging:.1f} µs against {core:.1f} µs: {judging / core:.2f} ticks")
    return int(max(frame / tick, judging / core) > TARGET_TICKS)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
