"""`chainage cab` as a process."""

import itertools
import signal
import socket
import threading
from contextlib import contextmanager

import pytest

from onboard.frames.sender import Sender
from tests.onboard.cab.browser import blanks_in_time
from tests.onboard.cab.frames import position, supervision
from tests.onboard.cab.processes import live_cab


@contextmanager
def sending(address, key):
    stop = threading.Event()

    def send():
        with Sender([address], key) as sender:
            for seq in itertools.takewhile(lambda _: not stop.wait(0.02), itertools.count()):
                sender.send(position(seq=seq, t=seq / 50))
                sender.send(supervision(seq=seq, t=seq / 50))

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_systemd_hears_ready_then_the_watchdog_with_no_frames_then_stopping(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "n"))
        systemd.settimeout(30)
        with live_cab(NOTIFY_SOCKET=str(tmp_path / "n"), WATCHDOG_USEC="400000") as cab:
            assert [systemd.recv(64) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
            cab.send_signal(signal.SIGTERM)
            assert set(iter(lambda: systemd.recv(64), b"STOPPING=1")) <= {b"WATCHDOG=1"}
            assert cab.wait(30) == 0


def test_the_page_outlives_its_server_and_says_what_is_wrong(new_page, tmp_path):
    key = b"0123456789abcdef"
    (tmp_path / "key").write_bytes(key)
    flags = ("--key-file", tmp_path / "key", "--language", "uk")
    page = new_page()
    cause = page.locator("#cover-cause")
    with live_cab(*flags) as cab:
        page.goto(cab.url)
        cause.filter(has_text="не надходять дані").wait_for()
        with sending(cab.listen, b"another key"):
            cause.filter(has_text="підпис не відповідає ключу").wait_for()
        with sending(cab.listen, key):
            assert blanks_in_time(page, lambda: (cab.kill(), cab.wait()))
    cause.filter(has_text="Сервер дисплея не відповідає").wait_for()
    page.click("#language")
    assert page.inner_text("#cover h1") == "Нет данных"

    http = cab.url.removeprefix("http://").rstrip("/")
    with live_cab(*flags, http=http) as cab, sending(cab.listen, key):
        page.locator("#status", has_text="Готовьтесь тормозить").wait_for()
        page.reload()
        page.locator("#status", has_text="Готовьтесь тормозить").wait_for()


FREE_PORTS = ("--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--http", "soon"), "'soon' is not an address"),
        (("--max-clients", "0"), "--max-clients must be from 1 to 64"),
        (("--key-file", "missing.key"), "missing.key: cannot be read"),
        (("--map", "missing.map"), "missing.map: cannot be read"),
        (("--train", "train.toml"), "--train needs a JOURNEY"),
        (("journey.log",), "--listen is for the live display"),
    ],
)
def test_a_wrong_flag_is_refused_in_one_line(chainage, flags, said):
    outcome = chainage("cab", *FREE_PORTS, *flags)
    assert outcome.status == 2
    assert said in outcome.err
    assert len(outcome.err.splitlines()) == 1


def test_a_port_that_is_taken_is_named(chainage):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        outcome = chainage("cab", *FREE_PORTS, "--http", address)
    assert outcome.status == 2
    assert f"cannot serve the page on {address}" in outcome.err
