from onboard.offline.report.compose import tell
from onboard.offline.report.events import GRAVE, events


def test_the_braking_modules_alarms_are_events():
    still = {"run": 1, "mode": "gnss", "gnss": "ok", "gnss_reason": None, "occupancy": {}}
    pairs = [
        (
            still | {"t": tick / 10, "alarms": []},
            {"status": "normal", "alarms": ["stop_passed"] * (20 <= tick < 80)},
        )
        for tick in range(100)
    ]
    (event,) = events(tell(pairs))
    assert (event.text, event.weight) == ("Stop passed", GRAVE)
    assert (event.span.from_s, event.span.to_s) == (2, 8)
