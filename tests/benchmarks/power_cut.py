"""`kill -9` at random moments: the recording must replay to the very frames that were sent.

The daemon is real; its sensors are simulated, on pseudo-terminals. A kill leaves the kernel's
cache of the disk intact, so this shows what the recorder hands over, and not what a disk keeps.
"""

import argparse
import logging
import random
import sys
import tempfile
from pathlib import Path

from drivers.recording.reader import CutBeforeStartError
from onboard.daemon.replay import replay_frames
from tests.onboard.daemon.rig import Rig, write_map

LOSS_TARGET_S = 2.0


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args(argv)
    logging.disable(logging.WARNING)
    chance, losses, wrong, frames = random.Random(args.seed), [], 0, 0
    # The folder is small, so that some kills fall on a change of file.
    with (
        tempfile.TemporaryDirectory() as folder,
        Rig(Path(folder), write_map(Path(folder)), record="max_mb = 1") as rig,
    ):
        rig.drive()
        for _ in range(args.kills):
            sent, replayed = _one_life(rig, chance.uniform(0.2, 6))
            wrong += replayed != sent[: len(replayed)]
            losses.append(sent[-1]["t"] - (replayed or sent[:1])[-1]["t"])
            frames += len(replayed)
        fresh_starts = rig.logged("state_damaged")
    print(f"{args.kills} kills, {frames:,} frames: {wrong} replays differ (target 0)")
    print(f"most lost: {max(losses):.2f} s (target at most {LOSS_TARGET_S:g})")
    print(f"state files found damaged: {fresh_starts} (target 0)")
    return 1 if wrong or fresh_starts or max(losses) > LOSS_TARGET_S else 0


def _one_life(rig, seconds):
    run = rig.start()["run"]
    rig.run_for(seconds)
    rig.kill()
    sent = [frame for frame in rig.frames if frame["run"] == run]
    if not any(rig.recordings.glob("*.mcap")):
        return sent, []
    try:
        return sent, [frame for frame in replay_frames(rig.recordings) if frame["run"] == run]
    except CutBeforeStartError:
        return sent, []


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
