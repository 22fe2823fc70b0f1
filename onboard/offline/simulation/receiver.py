"""A satellite receiver: late, wandering, with reflections at portals, and open to spoofing."""

import time

import numpy as np
from msgspec import structs

from drivers.common.arrays import Floats
from drivers.readings import Fix
from drivers.sentences import DAY_S, encode, nmea_sentence
from onboard.offline.scoring import Mask
from onboard.offline.simulation.faults import SPOOFS, Episode, among, during
from onboard.offline.simulation.scenario import Receiver
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.way import GEOD
from onboard.offline.simulation.world import Unfit, World

DELAY_JITTER_S = 0.015
# Receivers give no course below this.
COURSE_FROM_MPS = 0.5
# Within this distance of a portal, this share of fixes is a reflection.
PORTAL_M = 80.0
REFLECTED_SHARE = 0.6
# A ramped drag takes this long to reach its speed.
RAMP_S = 60.0
CUTTING_TIMES = 3.0
URBAN_SPELL_S, URBAN_GAP_S = (10, 60), (40, 160)
# Multipath at rest changes as the satellites move.
STANDING_S = 300.0
# Nothing in these betrays a reflection or a spoof.
QUALITY = {"quality": 1, "satellites": 12, "hdop": 0.9}
# The way begins at this height. A fix's height errs by so many times more than its place.
FIRST_HEIGHT_M, HEIGHT_TIMES = 412.0, 2.0
# Places in an RMC sentence.
LATITUDE, HEMISPHERE, KNOTS = 3, 4, 7


def fixes(
    world: World, unit: int, port: int, stream: Stream, drawn: dict[str, float]
) -> list[Fix | Unfit]:
    """What the receiver sends at each epoch. Its hidden parameters are noted in `drawn`."""
    receiver = world.scenario.receivers[unit]
    t = world.times(receiver.rate_hz)
    drawn["delay_s"] = stream.within(receiver.delay_s)
    arrivals = world.arrival(t + drawn["delay_s"] + stream.rng.uniform(0, DELAY_JITTER_S, len(t)))
    utcs = np.round(world.scenario.start_utc + (t - world.first_s), 3).tolist()

    def in_force(kind: str) -> Mask:
        return during(among(world.episodes, kind, unit=unit), t)

    void = world.covered(world.motion.at(t)[0]) | in_force("outage")
    measured = np.array(_measure(world, unit, t, stream))
    void &= ~_extrapolate(measured, t, void, receiver.extrapolates_s)
    _miswire(world, unit, measured, t)
    lat, lon, speed, course, sigma = measured.tolist()
    height_m = _heights(world, receiver, t, stream.of("height"))
    stuck, garbled = in_force("repeated-time"), in_force("bad-values")
    sent: list[Fix | Unfit] = []
    for index in np.flatnonzero(world.powered(t)).tolist():
        arrival, utc = arrivals[index], utcs[index]
        if stuck[index] and sent:
            sent.append(structs.replace(sent[-1], t=arrival))
        elif void[index]:
            sent += [Unfit(arrival, port, sentence) for sentence in _void_sentences(utc)]
        else:
            fix = Fix(
                t=arrival,
                port=port,
                time_of_day_s=round(utc % DAY_S, 3),
                lat=lat[index],
                lon=lon[index],
                speed_mps=speed[index] if receiver.doppler else None,
                course_deg=course[index]
                if receiver.doppler and speed[index] >= COURSE_FROM_MPS
                else None,
                utc=utc,
                sigma_m=round(sigma[index], 2) if receiver.states_sigma else None,
                altitude_m=height_m[index],
                **QUALITY,  # type: ignore[arg-type]
            )
            sent.append(_garble(fix, index) if garbled[index] else fix)
    return sent


def _measure(world: World, unit: int, t: Floats, stream: Stream) -> tuple[Floats, ...]:
    """Latitude, longitude, speed, course and sigma. Errors are complex: north + i·east."""
    receiver, rail = world.scenario.receivers[unit], world.way.rail
    way_m, velocity, _ = world.motion.at(t)
    velocity = world.motion.at(np.maximum(t - receiver.speed_lag_s, 0))[1]

    def noise(sigma: float) -> np.ndarray:
        return stream.noise(sigma, len(t)) + 1j * stream.noise(sigma, len(t))

    north, east = (stream.wander(receiver.wander_m, receiver.wander_s, t) for _ in "ne")
    error = north + 1j * east + noise(receiver.noise_m)
    worse = np.ones(len(t))
    for cutting in receiver.cuttings_m:
        worse[(way_m >= min(cutting)) & (way_m <= max(cutting))] = CUTTING_TIMES
    error = worse * error + _multipath(receiver, t, velocity, stream.of("multipath"))
    bearing = np.exp(2j * np.pi * stream.rng.random(len(t)))
    reflected = world.covered(way_m, PORTAL_M) & (stream.rng.random(len(t)) < REFLECTED_SHARE)
    error += reflected * bearing * stream.each_within(receiver.reflection_m, len(t))
    for episode in among(world.episodes, "reflection", unit=unit):
        error += episode.covers(t) * bearing * episode.size
    for episode in among(world.episodes, *SPOOFS, unit=unit):
        shift_m, shift_mps = _spoof(world, episode, t)
        way_m = way_m + episode.covers(t) * shift_m
        velocity = velocity + episode.covers(t) * shift_mps
    heading = np.exp(1j * np.radians(rail.at(rail.heading_deg, way_m)))
    doppler = velocity * heading + noise(receiver.doppler_noise_mps)
    lat, lon = rail.point(way_m, error.imag, error.real)
    sigma = worse * np.hypot(receiver.wander_m, receiver.noise_m)
    return lat, lon, np.abs(doppler), np.degrees(np.angle(doppler)) % 360, sigma


def _heights(world: World, receiver: Receiver, t: Floats, stream: Stream) -> list[float]:
    rail, rise = world.way.rail, np.sin(np.arctan(world.way.gradient))
    height_m = FIRST_HEIGHT_M + np.cumsum(rise * np.gradient(rail.way_m))
    error_m = stream.wander(receiver.wander_m, receiver.wander_s, t)
    error_m += stream.noise(receiver.noise_m, len(t))
    return np.round(rail.at(height_m, world.motion.at(t)[0]) + HEIGHT_TIMES * error_m, 1).tolist()


def _multipath(receiver: Receiver, t: Floats, velocity: Floats, stream: Stream) -> np.ndarray:
    """Among buildings, spells with a steady error. At rest, one that builds up."""
    error = np.zeros(len(t), dtype=complex)
    to_s = 0.0
    while max(receiver.urban_m) and to_s < t[-1]:
        from_s = to_s + stream.within(URBAN_GAP_S)
        to_s = from_s + stream.within(URBAN_SPELL_S)
        size = stream.within(receiver.urban_m) * np.exp(2j * np.pi * stream.rng.random())
        error[(t >= from_s) & (t < to_s)] = size
    stood_s = t - np.maximum.accumulate(np.where(velocity != 0, t, 0))
    north, east = (stream.wander(receiver.standing_m / 2, STANDING_S, t) for _ in "ne")
    return error - np.expm1(-stood_s / STANDING_S) * (north + 1j * east)


def _extrapolate(measured: Floats, t: Floats, void: Mask, for_s: float) -> Mask:
    """Carry the last fix straight on into each outage. Returns the fixes that were made up."""
    last = np.maximum.accumulate(np.where(void, -1, np.arange(len(t))))
    made_up = void & (last >= 0) & (t - t[last] <= for_s)
    if made_up.any():
        lat, lon, speed, course, _ = measured[:, made_up] = measured[:, last[made_up]]
        run_m = speed * (t - t[last])[made_up]
        measured[1, made_up], measured[0, made_up], _ = GEOD.fwd(lon, lat, course, run_m)
    return made_up


def _miswire(world: World, unit: int, measured: Floats, t: Floats) -> None:
    for episode in among(world.episodes, "held-fix", "speed-unit", "wrong-course", unit=unit):
        within = episode.covers(t)
        if episode.kind == "held-fix":
            measured[:, within] = measured[:, [max(int(within.argmax()) - 1, 0)]]
        elif episode.kind == "speed-unit":
            measured[2, within] *= episode.size
        else:
            measured[3, within] = (measured[3, within] + episode.size) % 360


def _spoof(world: World, episode: Episode, t: Floats) -> tuple[Floats | float, Floats | float]:
    """How far along the way the fixes are moved, and the speed that matches."""
    since_s = t - episode.from_s
    if episode.kind == "jump":
        return episode.size, 0
    if episode.kind == "drag":
        return episode.size * since_s, episode.size
    if episode.kind == "ramped-drag":
        ramp_s = np.minimum(since_s, RAMP_S)
        share = ramp_s / RAMP_S
        return episode.size * (share * ramp_s / 2 + since_s - ramp_s), episode.size * share
    way_m, velocity, _ = world.motion.at(t)
    start_m = world.motion.at(np.array([episode.from_s]))[0]
    return episode.size * (way_m - start_m), episode.size * velocity


def _void_sentences(utc: float) -> list[bytes]:
    whole_s, ms = divmod(round(utc * 1000), 1000)
    clock, date = time.strftime(f"%H%M%S.{ms:03d} %d%m%y", time.gmtime(whole_s)).split()
    bodies = f"GNRMC,{clock},V,,,,,,,{date},,,N", f"GNGGA,{clock},,,,,0,00,,,M,,M,,"
    return [nmea_sentence(body) for body in bodies]


def _garble(fix: Fix, turn: int) -> Fix | Unfit:
    """In turn, under a valid checksum: swapped digits, speed nan, latitude 100°, no hemisphere."""
    fields = encode(fix)[0][1:].partition(b"*")[0].decode().split(",")
    if turn % 4 == 0:
        whole, decimals = fields[LATITUDE].split(".")
        # The first two neighbours that differ, so that the fix does move.
        at = next((at for at in range(5) if decimals[at] != decimals[at + 1]), 0)
        swapped = decimals[:at] + decimals[at + 1] + decimals[at] + decimals[at + 2 :]
        degrees = int(whole[:2]) + float(f"{whole[2:]}.{swapped}") / 60
        return structs.replace(fix, lat=degrees if fix.lat >= 0 else -degrees)
    place, text = ((KNOTS, "nan"), (LATITUDE, "10000.00000"), (HEMISPHERE, ""))[turn % 4 - 1]
    fields[place] = text
    return Unfit(fix.t, fix.port, nmea_sentence(",".join(fields)))
