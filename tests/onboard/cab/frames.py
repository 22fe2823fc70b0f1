"""Frames written out by hand: a train at 204.750 km, nearing a limit of 60 km/h."""


def mps(kmh):
    return kmh / 3.6


def position(**changes):
    return {
        "v": 1,
        "kind": "position",
        "run": "first",
        "seq": 0,
        "t": 100.0,
        "map": "line",
        "utc": 1_700_000_000.0,
        "mode": "gnss",
        "line": "North",
        "coordinate_m": 204_750.4,
        "min_m": 204_746.7,
        "max_m": 204_753.2,
        "km": 204,
        "picket": 8,
        "speed_mps": mps(changes.pop("speed_kmh", 96.2)),
        "direction": 1,
        "aspect": "proceed",
        "occupancy": {},
        "alarms": [],
        **changes,
    }


def supervision(**changes):
    return {
        "v": 1,
        "kind": "supervision",
        "run": "first",
        "seq": 0,
        "t": 100.0,
        "map": "line",
        "status": "indication",
        "reason": None,
        "monitoring": "target",
        "speed_mps": mps(changes.pop("speed_kmh", 96.2)),
        "max_speed_mps": mps(160),
        "ceiling_mps": mps(120),
        "permitted_mps": mps(108.9),
        "intervention_mps": mps(119),
        "release_mps": None,
        "target_mps": mps(60),
        "target_distance_m": 738.0,
        "target_name": "Bridge",
        "target_kind": "limit",
        "indication_distance_m": None,
        "alarms": [],
        "ahead": {
            "front_m": 1000.0,
            "end_m": 9000.0,
            "limits": [
                [0.0, 1738.0, mps(120), None],
                [1738.0, 2300.0, mps(60), "Bridge"],
                [2300.0, 4200.0, mps(100), None],
                [4200.0, 4200.0, 0.0, "Buffers"],
            ],
            "gradients": [[0.0, 1300.0, 5], [1300.0, 2100.0, -12], [2100.0, 3500.0, 0]],
            "objects": [
                [1210.0, "crossing", "Mill Road"],
                [1480.0, "signal", "N4"],
                [2500.0, "tunnel_portal", None],
                [3100.0, "loop", "L1"],
                [4000.0, "station", "Hillside"],
            ],
        },
        **changes,
    }


def unsupervised(reason, status="unknown"):
    header = {key: supervision()[key] for key in ("v", "kind", "run", "seq", "t", "map")}
    return {**header, "status": status, "reason": reason}
