"""Log in to an NTRIP 1 or 2 caster as the source of a mountpoint."""

import re
from urllib.parse import quote

from unslip_drivers.links.address import NtripAddress, authority
from unslip_drivers.links.connection import Connection, open_socket
from unslip_drivers.links.events import LinkError
from unslip_drivers.links.ntrip import MOUNTPOINT_MARKS, authorization, tls_context
from unslip_drivers.links.ntrip_response import MAX_HEAD_BYTES

_ACCEPTED = re.compile(rb"OK\b|(?:ICY|HTTP/\S+) +200\b", re.IGNORECASE)
_STATUS = re.compile(rb"HTTP/\S+ +(\d{3})\b", re.IGNORECASE)


class Mountpoint:
    def __init__(self, address: NtripAddress) -> None:
        """Opens nothing yet. Raises UserError for an unreadable certificate file."""
        self._address, self._tls = address, tls_context(address)

    async def open(self) -> Connection:
        """A connection that the caster has accepted, or LinkError. Write to it only what `framed` gives."""
        connection = await open_socket(self._address.host, self._address.port, self._tls)
        try:
            connection.write(self._request())
            answer = b""
            while b"\n" not in answer and not _ACCEPTED.match(answer) and len(answer) < MAX_HEAD_BYTES:
                answer = (answer + await connection.read()).lstrip()
            if not _ACCEPTED.match(answer):
                raise self._refusal(answer.partition(b"\n")[0])
        except BaseException:
            connection.close()
            raise
        return connection

    def framed(self, data: bytes) -> bytes:
        """Version 2 sends chunks, of which an empty one would end the stream."""
        return b"%x\r\n%b\r\n" % (len(data), data) if data and self._address.version == 2 else data

    def _request(self) -> bytes:
        address, path = self._address, quote(self._address.mountpoint, safe=MOUNTPOINT_MARKS)
        if address.version == 1:
            lines = [f"SOURCE {address.password} /{path}", "Source-Agent: NTRIP unslip", "STR: "]
        else:
            lines = [
                f"POST /{path} HTTP/1.1",
                f"Host: {authority(address.host, address.port)}",
                "Ntrip-Version: Ntrip/2.0",
                *authorization(address),
                "User-Agent: NTRIP unslip",
                "Connection: close",
                "Transfer-Encoding: chunked",
            ]
        return "\r\n".join([*lines, "", ""]).encode(errors="surrogateescape")

    def _refusal(self, line: bytes) -> LinkError:
        """In our own words: a caster's may repeat the password."""
        words, name = line.upper(), self._address.mountpoint
        status = int(match[1]) if (match := _STATUS.match(line)) else 0
        if status in (401, 403) or b"PASSWORD" in words or b"AUTHORIZED" in words:
            return LinkError("denied", "the caster refuses this user or password as a source")
        if status == 409 or b"TAKEN" in words or b"ALREADY" in words:  # often by our own last connection
            return LinkError("unreachable", f"'{name}' has another source, or is not set up on the caster")
        if status == 404 or b"MOUNT" in words:
            return LinkError("rejected", f"the caster has no mountpoint '{name}'; its operator must add it")
        if status == 429 or (status >= 500 and status not in (501, 505)) or b"TOO MANY" in words:
            return LinkError("unreachable", "the caster is overloaded or failing")
        other_version = 3 - self._address.version
        answer = f"answers with status {status}" if status else "does not accept the request"
        return LinkError("rejected", f"the caster {answer}; try version={other_version}")
