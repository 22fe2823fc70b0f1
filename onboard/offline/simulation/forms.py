"""A simulated journey as other equipment would have logged it, with its configuration."""

import csv
import io
import math
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

from drivers import encoders
from drivers.canbus.decoder import frame_line
from drivers.common.units import KMH_PER_MPS
from drivers.readings import Fix, InertialReading, OdometryReading, RadarReading, Reading
from drivers.sentences import COUNT_MODULUS, encode, pulses_between
from drivers.signals import INERTIAL
from onboard.offline.simulation.journey import Journey

CONFIG = "chainage.toml"
ROW_S = 0.1

Files = dict[str, bytes]


def _fixes(journey: Journey) -> Iterator[Fix]:
    return (r for r in journey.readings if isinstance(r, Fix) and r.port == 0)


def _zero_s(journey: Journey) -> float:
    """The Unix time at which the journey's `t` is 0."""
    return journey.world.scenario.start_utc - journey.world.first_s


def _config(journey: Journey, signals: list[tuple[str, str, str]], **more: Any) -> bytes:
    keys = more | {"signal": [dict(zip(("name", "kind", "unit"), s, strict=True)) for s in signals]}
    for odometer in journey.world.scenario.odometers[:1]:
        size = {"diameter_mm": odometer.diameter_mm, "pulses_per_turn": odometer.pulses_per_turn}
        keys["wheel"] = size | {"signed": odometer.signed}
        if odometer.imu_axes:
            keys["imu"] = dict(zip(("forward", "up"), odometer.imu_axes, strict=True))
    return msgspec.toml.encode(keys)


def _as_ubx(journey: Journey) -> Files:
    return {"receiver.ubx": b"".join(map(encoders.as_ubx, _fixes(journey)))}


def _as_gpsd(journey: Journey) -> Files:
    return {"gpsd.json": b"".join(map(encoders.as_gpsd, _fixes(journey)))}


def _as_candump(journey: Journey) -> Files:
    zero_s, port = _zero_s(journey), len(journey.world.scenario.receivers)
    lines = (
        b"(%.6f) can0 %b" % (zero_s + reading.t, frame_line(identifier, False, data))
        for reading in journey.readings
        if reading.port == port
        for identifier, data in encoders.as_can(reading)
    )
    signals = [(f"Axles.Count{axle}", "wheel_count", "") for axle in "AB"]
    signals += [("Inertial.Accel", "accel_x", "m/s2"), ("Inertial.Yaw", "gyro_z", "deg/s")]
    return {
        "receiver.nmea": b"".join(line for fix in _fixes(journey) for line in encode(fix)),
        "candump.log": b"".join(lines),
        "vehicle.dbc": encoders.DBC.encode(),
        CONFIG: _config(journey, signals, can={"dbc": "vehicle.dbc"}),
    }


def _cells(reading: Reading) -> dict[str, Any]:
    match reading:
        case Fix(port=0):
            names = ("lat", "lon", "speed_mps", "heading")
            values = (reading.lat, reading.lon, reading.speed_mps, reading.course_deg)
            return dict(zip(names, values, strict=True))
        case OdometryReading(accel_mps2=force, yaw_dps=yaw) if (force, yaw) != (None, None):
            return {"accel_x": force, "gyro_z": yaw}
        case InertialReading():
            return dict(zip(INERTIAL, reading.accel_mps2 + reading.gyro_dps, strict=True))
        case RadarReading():
            return {"radar_speed": reading.speed_mps}
    return {}


def _rows(journey: Journey) -> Iterator[dict[str, Any]]:
    """Each holds the last of every value. The wheel's speed is of the counts since the last row."""
    scenario, cells, due_s = journey.world.scenario, dict[str, Any](), ROW_S
    last = counted = None
    for reading in journey.readings:
        while reading.t > due_s:
            if last and counted and last.sensor_ms != counted.sensor_ms:
                pulses = pulses_between(counted.count_a, last.count_a)
                span_s = (last.sensor_ms - counted.sensor_ms) % COUNT_MODULUS / 1000
                cells["wheel_speed"] = round(KMH_PER_MPS * pulses * _pulse_m(journey) / span_s, 2)
            counted = last
            yield {"time": f"{_zero_s(journey) + due_s:.2f}"} | cells
            due_s += ROW_S
        if isinstance(reading, OdometryReading) and reading.port == len(scenario.receivers):
            last = reading
        cells |= _cells(reading)


def _pulse_m(journey: Journey) -> float:
    odometer = journey.world.scenario.odometers[0]
    return math.pi * odometer.diameter_mm / 1000 / odometer.pulses_per_turn


def _as_table(journey: Journey) -> Files:
    rows, text = list(_rows(journey)), io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    units = {"wheel": "km/h", "radar": "m/s", "accel": "m/s2", "gyro": "deg/s"}
    signals = [(name, name, unit) for name in names if (unit := units.get(name.split("_")[0]))]
    return {"logger.csv": text.getvalue().encode(), CONFIG: _config(journey, signals)}


FORMS: dict[str, Callable[[Journey], Files]] = {
    "ubx": _as_ubx,
    "gpsd": _as_gpsd,
    "candump": _as_candump,
    "table": _as_table,
}
