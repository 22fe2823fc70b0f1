def position(seq=0, **changes):
    return {
        "v": 1,
        "kind": "position",
        "run": "first",
        "seq": seq,
        "t": 100 + seq * 0.02,
        "map": "m1",
        "mode": "gnss",
        "coordinate_m": 204_750.25,
        "min_m": 204_745.0,
        "max_m": 204_755.5,
        "speed_mps": 20.0,
        "occupancy": {"L1": "free"},
        "alarms": [],
        **changes,
    }


def supervision(seq=0, **changes):
    head = {key: position(seq)[key] for key in ("v", "run", "seq", "t", "map")}
    return {**head, "kind": "supervision", "status": "normal", **changes}
