import json
import re
import socket
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest

from onboard.cab.clients import CONNECTIONS_A_PAGE, Clients
from onboard.cab.server import PAGE
from tests.onboard.cab.browser import StillFeed


def connect(server):
    return closing(HTTPConnection(*server.server_address, timeout=20))


def ask(connection, path, method="GET", **headers):
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read()


@pytest.fixture
def connection(serve):
    with connect(serve(StillFeed(), language="uk")) as connection:
        yield connection


def test_the_state_holds_the_frames_and_the_language(connection):
    state = json.loads(ask(connection, "/state")[1])
    assert (state["position"]["frame"]["km"], state["language"]) == (204, "uk")


def test_the_server_is_read_only(connection):
    for method in ("POST", "PUT", "DELETE", "PATCH"):
        assert ask(connection, "/state", method)[0] == 501
    assert ask(connection, "/", "HEAD") == (200, b"")


def test_only_the_page_s_own_files_are_served(connection):
    assert ask(connection, "/") == (200, (PAGE / "index.html").read_bytes())
    for path in ("/../server.py", "/%2e%2e/server.py", "/scripts/", "/nothing.js"):
        assert ask(connection, path)[0] == 404


def test_a_playhead_that_is_no_number_is_refused(connection):
    assert [ask(connection, f"/state?at={at}")[0] for at in ("nan", "1e999", "x")] == [400] * 3


def test_on_loopback_the_page_answers_only_to_this_machine_s_names(connection):
    hosts = {"localhost:1": 200, "[::1]:1": 200, "site.invalid": 403, "127.0.0.1.invalid": 403}
    assert {host: ask(connection, "/state", Host=host)[0] for host in hosts} == hosts


def test_nothing_on_the_page_comes_from_outside(connection):
    connection.request("GET", "/")
    assert "default-src 'self';" in connection.getresponse().headers["Content-Security-Policy"]
    sources = "".join(path.read_text("utf-8") for path in PAGE.rglob("*.*"))
    assert set(re.findall(r"\w+://[^\"' )]+", sources)) == {"http://www.w3.org/2000/svg"}


def test_idle_connections_are_capped_and_never_shut_the_driver_out(serve):
    server = serve(StillFeed(), max_clients=1)
    server.clients = Clients(1, clock=lambda: 0.0)
    with ExitStack() as stack:
        driver = stack.enter_context(connect(server))
        assert ask(driver, "/state?page=driver")[0] == 200
        idle = [
            stack.enter_context(socket.create_connection(server.server_address, timeout=20))
            for _ in range(3 * CONNECTIONS_A_PAGE)
        ]
        idle[0].settimeout(5)
        assert idle[0].recv(1) == b""
        assert ask(driver, "/state?page=driver")[0] == 200
        newcomer = stack.enter_context(connect(server))
        assert ask(newcomer, "/")[0] == 200
        assert ask(newcomer, "/state?page=other")[0] == 503


def test_a_page_keeps_its_place_while_it_asks_and_loses_it_when_it_goes():
    now = 0.0
    clients = Clients(2, lambda: now)

    def served(name):
        return clients.admit(("here", name), None, is_local=True)

    assert [served(name) for name in "abc"] == [True, True, False]
    now = 1.5
    assert [served(name) for name in "ca"] == [False, True]
    now = 3.0
    assert [served(name) for name in "cba"] == [True, False, True]


def test_viewers_elsewhere_leave_a_place_for_the_cab_s_own_screen():
    clients = Clients(3, lambda: 0.0)
    others = [clients.admit(("depot", name), None, is_local=False) for name in "abc"]
    assert others == [True, True, False]
    assert clients.admit(("here", "driver"), None, is_local=True)
