import socket

import pytest

from drivers.notify import Notifier


@pytest.fixture
def manager(tmp_path, monkeypatch):
    """Stands in for systemd. Calling it gives the messages so far."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setenv("WATCHDOG_USEC", "2000000")
    monkeypatch.delenv("WATCHDOG_PID", raising=False)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as listener:
        listener.bind("notify")

        def heard():
            try:
                return [listener.recv(100), *heard()]
            except BlockingIOError:
                return []

        yield heard


def test_the_watchdog_is_pinged_four_times_a_period_and_not_on_every_tick(manager):
    notifier = Notifier()
    notifier.ready()
    for tick in range(100):
        notifier.alive(tick / 50)
    notifier.stopping()
    assert manager() == [b"READY=1", *[b"WATCHDOG=1"] * 4, b"STOPPING=1"]


def test_a_child_does_not_feed_its_parents_watchdog(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", "1")
    Notifier().alive(0)
    assert manager() == []


def test_a_manager_that_does_not_read_cannot_stall_the_loop(manager):
    notifier = Notifier()
    for second in range(900):
        notifier.alive(second)
    assert set(manager()) == {b"WATCHDOG=1"}
