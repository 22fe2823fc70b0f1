"""Each fault mode has a journey that goes wrong without it. All is simulated."""

import pytest
from msgspec.structs import replace

from drivers.readings import Fix, OdometryReading
from onboard.config import Config
from onboard.core import Core
from onboard.offline.simulation.scenario import Fault
from onboard.positioning import modes
from onboard.positioning.watch import FAULTS
from tests.onboard.positioning.trips import ONE_WHEEL, Trip

HALT_UNDER_COVER = {"tunnel": True, "drive": {"stops_m": [4450, 7500]}}


def held(slip, onset_s, **changes):
    adhesion = {"held_slip": slip, "held_m": (3600, 5800), "onset_s": onset_s}
    trip = Trip(adhesion=adhesion, line={"climbs": [(3600, 5800, 20)]}, **changes)
    trip.config = Config()
    return trip


def spoofed(kind, size, **changes):
    return Trip(Fault(kind, at_s=200, for_s=150, size=size), **changes)


def altered(trip, kind, change):
    trip.readings = [replace(r, **change(r)) if type(r) is kind else r for r in trip.readings]
    return trip


JOURNEYS = {
    "slip_changing": lambda: Trip(Fault("slip", at_s=230, for_s=8, size=-0.3), tunnel=True),
    "locked": lambda: Trip(Fault("locked-wheels", at_s=236, for_s=40), **HALT_UNDER_COVER),
    "slip_easing": lambda: held(0.03, 30),
    "slip_held": lambda: held(0.08, 2, tunnel=True, odometers=ONE_WHEEL),
    "counts_backwards": lambda: Trip(
        drive={"stops_m": [3000, 1500]}, odometers={"signed": False}, tunnels_m=[(1000, 2200)]
    ),
    "accelerometer_shifted": lambda: altered(
        Trip(), OdometryReading, lambda r: {"accel_mps2": r.accel_mps2 + 0.5 * (r.t > 230)}
    ),
    "wheel_resized": lambda: Trip(
        odometers={"wear": 0.3}, drive={"rolling_start": True}, tunnel=True
    ),
    "fix_offset": lambda: Trip(receivers={"urban_m": (25, 30)}, odometers=[]),
    "fix_shifted": lambda: spoofed("jump", 150),
    "fix_dragged": lambda: spoofed("drag", 0.25),
    "fix_adrift": lambda: altered(
        Trip(receivers={"extrapolates_s": 1e6}, tunnel=True, drive={"stops_m": [3900, 7500]}),
        Fix,
        lambda r: {"speed_mps": r.speed_mps + 0.05 * (round(r.t) % 3 - 1)},
    ),
    "fix_reflected": lambda: Trip(tunnel=True, odometers=[]),
}


def test_every_fault_mode_has_its_journey():
    assert set(JOURNEYS) == {name for _, name in FAULTS}


@pytest.mark.parametrize("mode", JOURNEYS)
def test_journey_is_false_or_far_worse_without_its_mode(mode):
    trip = JOURNEYS[mode]().run()
    assert list(trip.score.outside) == []
    best, core = trip.score, Core(trip.config, trip.map)
    core._locator.bank.shared["rates"][: modes.ROWS][modes.NAMES.index(mode) == modes.AFTER] = 0
    without = trip.run(core).score
    worse = max(without.max_m / best.max_m, without.widest_m / best.widest_m) > 1.5
    assert len(without.outside) or worse
