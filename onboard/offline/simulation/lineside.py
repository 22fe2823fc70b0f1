"""The loops in the track, and the cab's own sentence."""

import numpy as np

from drivers.common.arrays import Floats
from drivers.readings import Aspect, Cab, CabReading, LoopReading
from onboard.offline.simulation.faults import among, during
from onboard.offline.simulation.motion import specific_force
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.world import World

LOOP_RATE_HZ = 5
RADIO_LATENCY_S = (0.01, 0.05)
SECTION_M = 6.0
# Changes of inductance: weather stays under 0.15, and rolling stock is well above it.
WEATHER = (0.0, 0.1)
STOCK = (0.45, 0.9)
LOOP_NOISE = 0.008

CAB_RATE_HZ = 1
NOTCHES = 15
ASPECTS: tuple[Aspect, ...] = ("stop", "caution", "proceed")  # by how many signals are clear
CLEARS_S = 5.0
RESISTANCE_MPS2 = 0.04
LINE_V, SAG_V, RIPPLE_V = 3200, 300, 25


def loop_name(number: int) -> str:
    return f"L{number + 1}"


def loop_readings(world: World, number: int, port: int, stream: Stream) -> list[LoopReading]:
    t = world.times(LOOP_RATE_HZ)
    head_m = world.motion.at(t)[0]
    tail_m = head_m - _first_direction(world) * world.scenario.train_length_m
    low_m, high_m = np.minimum(head_m, tail_m), np.maximum(head_m, tail_m)
    middle_m, weather = world.scenario.loops_m[number], stream.within(WEATHER)
    changes = []
    for from_m in (middle_m - SECTION_M, middle_m):
        over = (high_m >= from_m) & (low_m <= from_m + SECTION_M)
        change = np.where(over, stream.rng.uniform(*STOCK, len(t)), weather)
        changes.append(np.round(np.clip(change + stream.noise(LOOP_NOISE, len(t)), 0, 1), 4))
    pairs = list(zip(*(change.tolist() for change in changes), strict=True))
    broken = during(among(world.episodes, "loop-fault", unit=number), t)
    heard = world.powered(t) & ~during(among(world.episodes, "loop-silent", unit=number), t)
    stamps = world.stamps(t, stream.each_within(RADIO_LATENCY_S, len(t)), port)
    return [
        LoopReading(*stamps[i], loop_name(number), None if broken[i] else pairs[i])
        for i in np.flatnonzero(heard).tolist()
    ]


def cab_readings(world: World, port: int, stream: Stream) -> list[CabReading]:
    """The driver stays in the cab that leads at the start, so a reversal propels the train."""
    t = world.times(CAB_RATE_HZ)
    way_m, velocity, accel = world.motion.at(t)
    cab: Cab = "a" if world.facing == _first_direction(world) else "b"
    effort = np.sign(velocity) * specific_force(world.way, way_m, accel)
    effort += RESISTANCE_MPS2 * (velocity != 0)
    share = np.clip(effort / max(world.scenario.drive.traction_mps2), 0, 1)
    notch = np.round(NOTCHES * share).astype(int).tolist()
    line_v = np.round(LINE_V - SAG_V * share + stream.noise(RIPPLE_V, len(t))).tolist()
    stamps, aspects = world.stamps(t, 0, port), _aspects(world, t)
    return [
        CabReading(*stamps[i], cab, notch[i], line_v[i], aspects[i])
        for i in np.flatnonzero(world.powered(t)).tolist()
    ]


def _aspects(world: World, t: Floats) -> list[Aspect]:
    """The first signal beyond the train's next halt is at danger, and the one before it warns."""
    motion, direction = world.motion, _first_direction(world)
    objects = (*world.scenario.line.objects, *world.way.objects)
    signals = np.sort([direction * place_m for place_m, kind, _ in objects if kind == "signal"])
    # The wait before it sets off is no halt: the way ahead is set.
    resting = (motion.velocity_mps == 0) & (motion.run_m > 0)
    # A signal clears before the train moves off, and not as it does.
    moving_off = np.interp(motion.t + CLEARS_S, motion.t, motion.run_m) > motion.run_m
    resting &= ~moving_off
    halt_m = motion.way_m[resting][np.searchsorted(motion.t[resting], t)]
    next_signal, at_danger = (
        np.searchsorted(signals, direction * place_m) for place_m in (motion.at(t)[0], halt_m)
    )
    clear = np.where(at_danger < len(signals), at_danger - next_signal, len(ASPECTS))
    return [ASPECTS[count] for count in np.clip(clear, 0, len(ASPECTS) - 1)]


def _first_direction(world: World) -> int:
    velocity = world.motion.velocity_mps
    return 1 if velocity[np.argmax(velocity != 0)] >= 0 else -1
