import pytest

from onboard.daemon.alarms import AlarmBoard
from onboard.daemon.health import ClockWatch


@pytest.mark.parametrize(("every", "expected"), [(4, ("ticks_late",)), (40, ())])
def test_a_board_that_keeps_skipping_ticks_says_so_though_no_pause_is_long(every, expected):
    watch, alarms = ClockWatch(), AlarmBoard()
    for tick in range(300):
        watch.look(tick / 50, 0.02, int(tick % every == 0), alarms)
    assert alarms.names(6.0) == expected


def test_a_loose_plug_is_logged_once_a_minute_and_shown_every_time(caplog):
    alarms, shown = AlarmBoard(), 0
    for second in range(100):
        if second % 2:
            alarms.hold("port_lost", "gone.", second, "ttyS1")
        shown += alarms.names(second) == ("port_lost",)
    assert (shown, caplog.text.count("port_lost: gone.")) == (50, 2)
