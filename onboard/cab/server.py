"""HTTP for the page: its files, `/state`, and `/entry` where that is configured."""

import ipaddress
import math
import socket
import sys
import zlib
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

import msgspec

from drivers.errors import InputError
from onboard.cab.clients import Clients
from onboard.cab.state import Entries, Feed, State
from onboard.frames.address import Address, resolve

PAGE = Path(__file__).with_name("page")
TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
HEADERS = {
    # The browser itself refuses anything from elsewhere, and any script written into the page.
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
MAX_PAGE_NAME = 32
MAX_ENTRY_BYTES = 4096


class CabServer(ThreadingTCPServer):
    allow_reuse_address = True  # a restart must get its port back at once
    daemon_threads = True
    request_queue_size = 64

    def __init__(
        self,
        feed: Feed,
        address: str,
        language: str,
        max_clients: int,
        entries: Entries | None = None,
    ) -> None:
        self.feed, self.language, self.clients = feed, language, Clients(max_clients)
        self.entries = entries
        # Only these are ever served, so no path in a request can name another file.
        self.files = {
            f"/{path.relative_to(PAGE).as_posix()}": (TYPES[path.suffix], path.read_bytes())
            for path in PAGE.rglob("*")
            if path.suffix in TYPES
        }
        self.files["/"] = self.files["/index.html"]
        contents = b"".join(content for _, (_, content) in sorted(self.files.items()))
        self.edition = f"{zlib.crc32(contents):08x}"
        # The page takes nothing in from another host, so it needs no key on any address.
        self.address_family, place = resolve(address, key=b"")
        self.is_loopback = _is_loopback(place[0])
        try:
            super().__init__(place, _Handler)
        except OSError as error:
            raise InputError(
                f"cannot serve the page on {address}: {error.strerror}. Choose another with --http."
            ) from error
        self.url = f"http://{Address(self.address_family, self.server_address)}/"

    def process_request(self, request: Any, client_address: Any) -> None:
        self.clients.connect(request)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        self.clients.disconnect(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A browser that goes away in mid-reply is no news.
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)

    def server_close(self) -> None:
        super().server_close()
        self.clients.close()


class _Handler(BaseHTTPRequestHandler):
    """It knows only GET, HEAD and POST. The base class refuses every other method."""

    server: CabServer
    connection: socket.socket
    protocol_version = "HTTP/1.1"
    server_version, sys_version = "Chainage", ""
    # Or each reply's body would wait 40 ms behind its headers.
    disable_nagle_algorithm = True
    # Seconds for which a silent connection may hold a thread.
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if self.server.is_loopback and not _names_this_machine(self.headers.get("Host")):
            # Some web site's name has been pointed at this machine.
            self.send_error(HTTPStatus.FORBIDDEN, "Open the page as localhost, or by its address")
        elif path == "/state":
            self._send_state(dict(parse_qsl(query)))
        elif path == "/entry" and (entries := self._entries()):
            self._answer(entries.choices)
        elif path in self.server.files:
            self._send(*self.server.files[path])
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_HEAD(self) -> None:
        self.do_GET()

    def do_POST(self) -> None:
        """A browser lets another site's page send JSON only if we agree first, and we never do."""
        length, entries = self.headers.get("Content-Length", ""), self._entries()
        if self.server.entries is None:
            self.send_error(HTTPStatus.NOT_IMPLEMENTED, "Entry is not configured")
        elif self.path != "/entry" or entries is None:
            self.send_error(HTTPStatus.FORBIDDEN, "Only the cab's own page may enter data")
        elif self.headers.get_content_type() != "application/json":
            self.send_error(HTTPStatus.UNSUPPORTED_MEDIA_TYPE)
        elif not (length.isdecimal() and len(length) < 9 and int(length) <= MAX_ENTRY_BYTES):
            self.send_error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        else:
            self._answer(lambda: entries.enter(self.rfile.read(int(length))))

    def _entries(self) -> Entries | None:
        """None unless the request is from this machine, and from no page but our own."""
        host, origin = self.headers.get("Host"), self.headers.get("Origin")
        is_own = origin in (None, f"http://{host}") and _names_this_machine(host)
        return self.server.entries if is_own and _is_loopback(self.client_address[0]) else None

    def _answer(self, work: Callable[[], State]) -> None:
        try:
            answer, status = work(), HTTPStatus.OK
        except InputError as error:
            answer, status = {"error": str(error)}, HTTPStatus.UNPROCESSABLE_ENTITY
        self._send(TYPES[".json"], msgspec.json.encode(answer), status)

    def _send_state(self, query: dict[str, str]) -> None:
        host = self.client_address[0]
        page = (host, query.get("page", "")[:MAX_PAGE_NAME])
        if (at_s := _seconds(query.get("at", "0"))) is None:
            self.send_error(HTTPStatus.BAD_REQUEST, "'at' must be a number of seconds")
        elif not self.server.clients.admit(page, self.connection, self._is_local()):
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, "Too many displays are open")
        else:
            state = self.server.feed.state(at_s)
            state.update(language=self.server.language, edition=self.server.edition)
            state["entry"] = self._entries() is not None
            self._send(TYPES[".json"], msgspec.json.encode(state))

    def _is_local(self) -> bool:
        host = self.client_address[0]
        return _is_loopback(host) or host == self.connection.getsockname()[0]

    def _send(self, content_type: str, body: bytes, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        for name, value in HEADERS.items():
            self.send_header(name, value)
        if self.server.entries is not None:
            # Or another site could lay its own page over ours, and have the driver press Confirm.
            self.send_header("X-Frame-Options", "DENY")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A page asks many times a second, and a log that blocks would stall its replies."""


def _seconds(text: str) -> float | None:
    try:
        seconds = float(text)
    except ValueError:
        return None
    return seconds if math.isfinite(seconds) else None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _names_this_machine(header: str | None) -> bool:
    if header is None:
        return True
    host = header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]
    return host.lower() == "localhost" or _is_loopback(host)
