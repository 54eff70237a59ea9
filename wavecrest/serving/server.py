"""The three addresses. No part of a request ever names a file."""

import json
import socket
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from state.errors import WavecrestError
from wavecrest.report.folder import Folder
from wavecrest.serving.health import Health, check
from wavecrest.serving.metrics import FolderMetrics
from wavecrest.serving.page import Page

_TEXT = "text/plain; charset=utf-8"
_ALWAYS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


class _Answer(NamedTuple):
    status: int
    body: bytes
    headers: dict[str, str]


class FolderServer(ThreadingHTTPServer):
    def __init__(self, out: str, host: str, port: int, stale_after: float) -> None:
        folder = Folder(out, newest_only=True)
        self.page, self.registry = Page(folder), CollectorRegistry()
        self.registry.register(FolderMetrics(folder, stale_after))
        self._out, self._stale_after = out, stale_after
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, TypeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise WavecrestError(
                f"cannot listen at {host}, port {port} ({cause}): choose another --port or --host"
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def server_bind(self) -> None:
        """Without the look-up of this machine's name, which may hang, and which nothing here needs."""
        TCPServer.server_bind(self)

    def health(self) -> Health:
        return check(self._out, time.time(), self._stale_after)


class _Handler(BaseHTTPRequestHandler):
    server: FolderServer
    timeout = 30  # seconds for which a silent client holds a thread

    def do_GET(self) -> None:
        answer = self._answer()
        self.send_response(answer.status)
        for name, value in (_ALWAYS | answer.headers | {"Content-Length": str(len(answer.body))}).items():
            self.send_header(name, value)
        with suppress(ConnectionError):  # the client has left
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(answer.body)

    do_HEAD = do_GET  # noqa: N815

    def version_string(self) -> str:
        return "Wavecrest"

    def log_message(self, format: str, *arguments: Any) -> None:
        """Every open page and every scrape would add a line each few seconds."""

    def _answer(self) -> _Answer:
        routes = {"/": self._page, "/metrics": self._metrics, "/healthz": self._health}
        if (route := routes.get(self.path.partition("?")[0])) is None:
            return _text(HTTPStatus.NOT_FOUND, "There is only /, /metrics and /healthz.")
        try:
            return route()
        except (WavecrestError, OSError, LookupError, TypeError, ValueError) as error:
            cause = error if isinstance(error, WavecrestError | OSError) else repr(error)
            return _text(HTTPStatus.SERVICE_UNAVAILABLE, f"The folder cannot be read: {cause}")

    def _page(self) -> _Answer:
        """page/refresh.js asks again and again, and learns of the job's health from a header."""
        well, reason, summary = self.server.health()
        tag, html = self.server.page.current(summary)
        headers = {"ETag": tag, "Wavecrest-Health": json.dumps({"well": well, "reason": reason})}
        if tag in self.headers.get("If-None-Match", ""):
            return _Answer(HTTPStatus.NOT_MODIFIED, b"", headers)
        return _Answer(HTTPStatus.OK, html, headers | {"Content-Type": "text/html; charset=utf-8"})

    def _metrics(self) -> _Answer:
        encode, kind = choose_encoder(self.headers.get("Accept", ""))
        return _Answer(HTTPStatus.OK, encode(self.server.registry), {"Content-Type": kind})

    def _health(self) -> _Answer:
        well, reason, _ = self.server.health()
        return _text(HTTPStatus.OK if well else HTTPStatus.SERVICE_UNAVAILABLE, reason)


def _text(status: int, text: str) -> _Answer:
    return _Answer(status, f"{text}\n".encode(errors="backslashreplace"), {"Content-Type": _TEXT})
