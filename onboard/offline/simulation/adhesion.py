"""Wheels on a poor rail: brief slips, a slip held by traction control, slides and locks."""

import math

import numpy as np

from drivers.common.arrays import Floats
from onboard.offline.simulation.faults import Episode, among
from onboard.offline.simulation.motion import STEP_S, Motion
from onboard.offline.simulation.scenario import Adhesion, Slippery
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.world import World

# Wheels lose their grip only under at least this much traction or braking, and when rolling.
SLIP_EFFORT_MPS2 = 0.25
SLIP_SPEED_MPS = 1.0
# Traction control holds a slip above this effort: a climb of 20 ‰ takes 0.196 m/s².
HOLDING_MPS2 = 0.17
RELEASE_S = 2.0
# Slide protection lets the slide swing by this share of itself, and stops working at a low speed.
CYCLE_SHARE, CYCLE_HZ, PROTECTED_MPS = 0.2, (0.4, 1.0), 3.0
SLIDE_ONSET_S = 0.7


def slip_episodes(slippery: Slippery, motion: Motion, stream: Stream) -> list[Episode]:
    effort = motion.accel_mps2 * np.sign(motion.velocity_mps)
    straining = (np.abs(effort) > SLIP_EFFORT_MPS2) & (np.abs(motion.velocity_mps) > SLIP_SPEED_MPS)
    times, efforts = motion.t[straining], effort[straining]
    episodes: list[Episode] = []
    ready_s = 0.0
    while True:
        index = np.searchsorted(times, ready_s) + round(stream.within(slippery.gap_s) / STEP_S)
        if index >= len(times):
            return episodes
        from_s = float(times[index])
        ready_s = from_s + stream.within(slippery.lasts_s)
        depth = math.copysign(stream.within(slippery.depth), efforts[index])
        axle = ("a", "b", None)[stream.rng.integers(3)]
        episodes.append(Episode("slip", from_s, ready_s, depth, None, axle))


def slide_episodes(adhesion: Adhesion, motion: Motion, stream: Stream) -> list[Episode]:
    """One in the braking before each stop. Locked wheels stay locked until the train stands."""
    if not max(adhesion.slide):
        return []
    speed = np.abs(motion.velocity_mps)
    gentle = np.diff(speed, append=0) > -SLIP_EFFORT_MPS2 * STEP_S
    episodes = []
    for stop in np.flatnonzero((speed[:-1] > 0) & (speed[1:] == 0)):
        depth = stream.within(adhesion.slide)
        fast = np.flatnonzero(speed[:stop] > PROTECTED_MPS)
        if len(fast):
            braked_s = motion.t[np.flatnonzero(gentle[: fast[-1]]).max(initial=0)]
            to_s = motion.t[stop] + 1 if depth == 1 else motion.t[fast[-1]]
            from_s = max(braked_s, to_s - stream.within(adhesion.slide_s))
            episodes.append(Episode("slide", float(from_s), float(to_s), depth))
    return episodes


def held_ratio(world: World, effort: Floats, stream: Stream) -> Floats:
    """By what share an axle turns fast at each step of the motion, under its control systems."""
    adhesion, motion = world.scenario.adhesion, world.motion
    ratio = np.zeros(len(effort))
    if world.held_slip:
        within = (motion.way_m >= min(adhesion.held_m)) & (motion.way_m <= max(adhesion.held_m))
        changes = np.where(within & (effort > HOLDING_MPS2), 1 / adhesion.onset_s, -1 / RELEASE_S)
        share = 0.0
        for index, change in enumerate((changes * STEP_S).tolist()):
            share = ratio[index] = min(max(share + change, 0.0), 1.0)
        ratio *= world.held_slip
    for episode in among(world.episodes, "slide"):
        inside_s = np.minimum(motion.t - episode.from_s, episode.to_s - motion.t)
        depth = episode.size * np.clip(inside_s / SLIDE_ONSET_S, 0, 1)
        phase = 2 * np.pi * (stream.within(CYCLE_HZ) * motion.t + stream.rng.random())
        ratio -= depth * (1 + CYCLE_SHARE * np.sin(phase) * (episode.size < 1))
    return np.maximum(ratio, -1)
