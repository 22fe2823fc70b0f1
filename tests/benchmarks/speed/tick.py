"""A replayed tick, from the log's text to the written frame: beside the peer, and on long maps."""

import gc
import math
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path

import msgpack
import numpy as np

from drivers.journey import open_journey
from maps.build.builder import build_survey
from onboard.daemon.replay import Given, journey_frames
from onboard.frames.files import frame_writer
from onboard.offline.scoring import score
from onboard.offline.simulation.files import LOG, write_journey
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.scenario import Line, Scenario
from tests.benchmarks.speed.peer import Peer
from tests.maps.lines import GEOD

PEER_RATIO_TARGET = 1 / 3
# "No more" on a long map, within what two runs on one map differ by.
MAP_RATIO_TARGET = 1.1
ROUNDS, TURN_TICKS = 3, 1000
SHORT_KM, POST_M = 30, 100
# The last 30 km of a line of up to 10,000 km, where a search from its start would cost most.
SCENARIO = Scenario(
    "speed",
    Line(length_m=SHORT_KM * 1000, first_post_m=(10_000 - SHORT_KM) * 1000),
    tunnels_m=((14_000, 19_000),),
)


def compare(long_kms):
    """Print the figures, and return whether all of them meet their targets."""
    journey = simulate(SCENARIO, seed=1)
    maps = {km: build_survey(_lengthened(journey.survey, km)) for km in (SHORT_KM, *long_kms)}
    gc.freeze()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_journey(journey, folder)
        rounds = [_round(journey, maps, folder) for _ in range(ROUNDS)]
        # Each turn counts at its best, which leaves out what other programs took from it.
        us = {who: np.min([each[who] for each in rounds], axis=0).mean() for who in rounds[0]}
        scores = {who: _score(folder / f"{who}.msgpack", journey.truth) for who in us}
    print(f"{journey.truth.t[-1] / 60:.0f} minutes at 50 Hz, with a tunnel of 5 km")
    for who, result in scores.items():
        label = "the peer" if who == "peer" else f"Chainage on {who:,} km"
        errors = f"error p95 {result.p95_m:.2f} m, worst in the tunnel {result.unaided_max_m:.2f} m"
        print(f"{label}: {us[who]:.1f} µs a tick; {errors}")
    ours, peer = scores[SHORT_KM], scores["peer"]
    figures = [
        ("time, against the peer", us[SHORT_KM] / us["peer"], PEER_RATIO_TARGET),
        ("error p95, against the peer", ours.p95_m / peer.p95_m, 1),
        *(
            (f"time on {k:,} km, against 30", us[k] / us[SHORT_KM], MAP_RATIO_TARGET)
            for k in long_kms
        ),
    ]
    for label, value, target in figures:
        print(f"{label}: {value:.3f} (target at most {target:.3f})")
    return all(value <= target for _, value, target in figures)


def _round(journey, maps, folder):
    """Microseconds a tick for each whole turn of each replay. They take turns."""
    with ExitStack() as stack:
        log = stack.enter_context((folder / LOG).open())
        out = stack.enter_context((folder / "peer.msgpack").open("wb"))
        replays = {"peer": Peer(journey.survey.posts, journey.world.facing).replay(log, out)}
        for km, railmap in maps.items():
            write = stack.enter_context(frame_writer(folder / f"{km}.msgpack"))
            frames = journey_frames(open_journey(folder / LOG), Given(railmap), None)
            replays[km] = map(write, frames)
        turns = {who: [] for who in replays}
        while replays:
            for who, replay in list(replays.items()):
                start_s = time.process_time()
                if len(list(islice(replay, TURN_TICKS))) == TURN_TICKS:
                    turns[who].append((time.process_time() - start_s) / TURN_TICKS * 1e6)
                else:
                    del replays[who]
    return turns


def _score(path, truth):
    with path.open("rb") as file:
        return score(msgpack.Unpacker(file), truth)


def _lengthened(survey, km):
    """The same line, with posts that wind away westwards from its first one."""
    post, second = survey.posts[:2]
    azimuth, added = GEOD.inv(second.lon, second.lat, post.lon, post.lat)[0], []
    for number in range((km - SHORT_KM) * 1000 // POST_M):
        lon, lat, _ = GEOD.fwd(post.lon, post.lat, azimuth, POST_M)
        post = replace(post, coordinate_m=post.coordinate_m - POST_M, lat=lat, lon=lon)
        added.append(post)
        wanted = 270 + 30 * math.sin(number / 20)
        azimuth += math.remainder(wanted - azimuth, 360) / 30
    return replace(survey, posts=[*reversed(added), *survey.posts])
