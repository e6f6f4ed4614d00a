"""A read-only HTTP server on h11: one GET or HEAD per connection, within fixed limits."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import NamedTuple, TypeAlias

import h11

MOST_CLIENTS = 32  # one more displaces the oldest, so that idle connections cannot lock a probe out
LONGEST_REQUEST_BYTES = 16_384
CLIENT_TIMEOUT_S = 10.0

_log = logging.getLogger(__name__)


class Response(NamedTuple):
    headers: Mapping[str, str]
    body: bytes
    status: HTTPStatus = HTTPStatus.OK


Routes: TypeAlias = Mapping[str, Callable[[str], Response]]  # a route is given the query string


def text(body: str, status: HTTPStatus = HTTPStatus.OK) -> Response:
    headers = {"Content-Type": "text/plain; charset=utf-8", "X-Content-Type-Options": "nosniff"}
    return Response(headers, f"{body}\n".encode(errors="replace"), status)


async def serve(listener: socket.socket, routes: Routes) -> None:
    """Answer requests until cancelled."""
    clients: dict[asyncio.StreamWriter, None] = {}  # oldest first

    def drop(writer: asyncio.StreamWriter) -> None:
        clients.pop(writer, None)
        writer.transport.abort()

    def admit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(clients) >= MOST_CLIENTS:
            drop(next(iter(clients)))
        clients[writer] = None
        group.create_task(_converse(reader, writer, routes)).add_done_callback(lambda _: drop(writer))

    async with asyncio.TaskGroup() as group:
        server = await asyncio.start_server(admit, sock=listener, limit=LONGEST_REQUEST_BYTES)
        with contextlib.closing(server):
            await asyncio.Event().wait()


async def _converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, routes: Routes) -> None:
    connection = h11.Connection(h11.SERVER, max_incomplete_event_size=LONGEST_REQUEST_BYTES - 1)
    with contextlib.suppress(OSError):
        async with asyncio.timeout(CLIENT_TIMEOUT_S):
            try:
                request = await _request(connection, reader)
                response, has_body = _answer(request, routes), request.method != b"HEAD"
            except h11.RemoteProtocolError as error:
                response, has_body = _refusal(HTTPStatus(error.error_status_hint)), True
            writer.write(_head(connection, response) + (response.body if has_body else b""))
            writer.write_eof()
            while await reader.read(LONGEST_REQUEST_BYTES):  # closing with bytes unread would reset it
                pass
            writer.close()
            await writer.wait_closed()


async def _request(connection: h11.Connection, reader: asyncio.StreamReader) -> h11.Request:
    room_bytes = LONGEST_REQUEST_BYTES
    while not isinstance(event := connection.next_event(), h11.Request):
        if not (data := await reader.read(room_bytes)):
            raise ConnectionResetError
        room_bytes -= len(data)
        # Nothing of 1.1 is used here, and h11 would refuse a simple probe that sends it with no Host header.
        connection.receive_data(data.replace(b" HTTP/1.1", b" HTTP/1.0"))
    return event


def _answer(request: h11.Request, routes: Routes) -> Response:
    if request.method not in (b"GET", b"HEAD"):
        return _refusal(HTTPStatus.METHOD_NOT_ALLOWED)
    path, _, query = request.target.decode("latin-1").partition("?")
    if path not in routes:
        return _refusal(HTTPStatus.NOT_FOUND)
    try:
        return routes[path](query)
    except Exception:
        _log.exception("could not answer %s", path)
        return _refusal(HTTPStatus.INTERNAL_SERVER_ERROR)


def _head(connection: h11.Connection, response: Response) -> bytes:
    headers = {
        "Cache-Control": "no-store",
        **response.headers,
        "Allow": "GET, HEAD",
        "Content-Length": str(len(response.body)),
        "Connection": "close",
    }
    status = response.status
    return connection.send(h11.Response(status_code=status, reason=status.phrase, headers=[*headers.items()]))


def _refusal(status: HTTPStatus) -> Response:
    return text(status.phrase, status)
