"""A read-only HTTP server: one GET or HEAD per connection, within fixed limits."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import NamedTuple

MOST_CLIENTS = 32  # one more displaces the oldest, so that idle connections cannot lock a probe out
LONGEST_REQUEST_BYTES = 16_384
CLIENT_TIMEOUT_S = 10.0

_log = logging.getLogger(__name__)


class Response(NamedTuple):
    headers: Mapping[str, str]
    body: bytes
    status: HTTPStatus = HTTPStatus.OK


def text(body: str, status: HTTPStatus = HTTPStatus.OK) -> Response:
    headers = {"Content-Type": "text/plain; charset=utf-8", "X-Content-Type-Options": "nosniff"}
    return Response(headers, f"{body}\n".encode(errors="replace"), status)


async def serve(listener: socket.socket, routes: Mapping[str, Callable[[str], Response]]) -> None:
    """Answer requests until cancelled. A route is given the query string."""
    clients: dict[_Client, None] = {}  # oldest first
    server = await asyncio.get_running_loop().create_server(lambda: _Client(routes, clients), sock=listener)
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
        for client in list(clients):
            client.drop()


class _Client(asyncio.Protocol):
    def __init__(
        self, routes: Mapping[str, Callable[[str], Response]], clients: dict["_Client", None]
    ) -> None:
        self._routes, self._clients = routes, clients
        self._request, self._answered = b"", False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self._deadline = asyncio.get_running_loop().call_later(CLIENT_TIMEOUT_S, self.drop)
        if len(self._clients) >= MOST_CLIENTS:
            next(iter(self._clients)).drop()
        self._clients[self] = None

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        self._clients.pop(self, None)

    def drop(self) -> None:
        self._clients.pop(self, None)
        self._transport.abort()

    def data_received(self, data: bytes) -> None:
        if self._answered:
            return
        self._request += data
        head = self._request[:LONGEST_REQUEST_BYTES]
        if b"\n\r\n" in head or b"\n\n" in head:
            self._send(self._answer(head.partition(b"\n")[0].decode("latin-1").split()))
        elif len(head) == LONGEST_REQUEST_BYTES:
            self._send(_refusal(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE))

    def _answer(self, words: list[str]) -> Response:
        if len(words) != 3 or not words[2].startswith("HTTP/1."):
            return _refusal(HTTPStatus.BAD_REQUEST)
        if words[0] not in ("GET", "HEAD"):
            return _refusal(HTTPStatus.METHOD_NOT_ALLOWED)
        path, _, query = words[1].partition("?")
        if path not in self._routes:
            return _refusal(HTTPStatus.NOT_FOUND)
        try:
            return self._routes[path](query)
        except Exception:
            _log.exception("could not answer %s", path)
            return _refusal(HTTPStatus.INTERNAL_SERVER_ERROR)

    def _send(self, response: Response) -> None:
        headers = {
            "Cache-Control": "no-store",
            **response.headers,
            "Allow": "GET, HEAD",
            "Content-Length": len(response.body),
            "Connection": "close",
        }
        head = f"HTTP/1.1 {response.status.value} {response.status.phrase}\r\n"
        head += "".join(f"{name}: {value}\r\n" for name, value in headers.items()) + "\r\n"
        self._transport.write(head.encode() + (b"" if self._request.startswith(b"HEAD ") else response.body))
        self._request, self._answered = b"", True
        with contextlib.suppress(OSError):
            self._transport.write_eof()  # closing with bytes unread would reset the connection


def _refusal(status: HTTPStatus) -> Response:
    return text(status.phrase, status)
