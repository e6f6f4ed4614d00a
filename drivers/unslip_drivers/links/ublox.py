"""Switch RXM-RAWX and RXM-SFRBX on in a u-blox receiver, in RAM only."""

import asyncio
import re
from collections.abc import Callable
from typing import TypeAlias

from unslip_drivers.links.events import Notice

ANSWER_PATIENCE_S = 1.5  # u-blox promises an acknowledgement within one second
RAW_DATA_PATIENCE_S = 5.0
TRIES = 2
_RAWX_START = b"\xb5\x62\x02\x15"
_ANSWER_BYTES = 10

# UBX-MON-COMMS, up to txErrors. From protocol 27.50 on, bits 2 to 4 of that name the port that it left by.
_COMMS = re.compile(rb"\xb5\x62\x0a\x36..\x00.(.)", re.DOTALL)
_PORTS = {2: "UART1", 3: "UART2", 4: "USB"}

_Write: TypeAlias = Callable[[bytes], bool]


class RawDataSwitch:
    """Watches the receiver's bytes for its answers, and takes none of them out of the stream."""

    def __init__(self, port: str, device_name: str, recheck_s: float) -> None:
        self._recheck_s = recheck_s
        self._recent = b""
        self._raw_data = asyncio.Event()
        self._awaited: tuple[re.Pattern[bytes], asyncio.Future[bytes]] | None = None
        self._named_port = None if port == "auto" else port.upper()
        is_native_usb = any(sign in device_name for sign in ("ttyACM", "usbmodem", "u-blox"))
        self._likely_port = "USB" if is_native_usb else "UART1"

    def observe(self, data: bytes) -> None:
        seen = self._recent + data
        self._recent = seen[1 - _ANSWER_BYTES :]
        if _RAWX_START in seen:
            self._raw_data.set()
        if self._awaited and not self._awaited[1].done() and (answer := self._awaited[0].search(seen)):
            self._awaited[1].set_result(answer[1])

    async def keep_on(self, write: _Write, notify: Callable[[Notice], None]) -> None:
        """Configure now, and again whenever RAWX stops: behind a UART, a restart does not break the link."""
        told = None
        while True:
            if (notice := await self._configure(write)) != told:
                notify(told := notice)
            self._raw_data.set()
            while self._raw_data.is_set():
                self._raw_data.clear()
                await asyncio.sleep(self._recheck_s)

    async def _configure(self, write: _Write) -> Notice:
        """CFG-MSG acts on the port that it arrives at, but ends with the F9. CFG-VALSET names a port."""
        by_message = None if self._named_port else await self._by_message(write)
        if by_message:
            return _switched_on("CFG-MSG")
        port = self._named_port or await self._own_port(write) or self._likely_port
        by_key = await self._command(_setting_keys(port), write)
        if by_key and await self._raw_data_arrives():
            return _switched_on(f"CFG-VALSET for {port}")
        if self._named_port and (by_message := await self._by_message(write)):
            return _switched_on("CFG-MSG")
        if by_key:
            return Notice(
                f"the receiver took the settings for {port}, but no RXM-RAWX arrives here; "
                "name the port that unslip reads, with ublox=usb, uart1 or uart2"
            )
        if by_key is None and by_message is None:
            return Notice(
                "the receiver does not answer UBX commands; check the baud rate and the wire to its RX pin"
            )
        return Notice("the receiver refuses to switch RXM-RAWX on; it may be a model without raw data")

    async def _by_message(self, write: _Write) -> bool | None:
        rawx, sfrbx = _setting_rates()
        return await self._command(rawx, write) and await self._command(sfrbx, write)

    async def _own_port(self, write: _Write) -> str | None:
        from pyubx2 import POLL, UBXMessage

        answer = await self._ask(UBXMessage("MON", "MON-COMMS", POLL).serialize(), _COMMS, write)
        return _PORTS.get(answer[0] >> 2 & 7) if answer else None

    async def _raw_data_arrives(self) -> bool:
        try:
            await asyncio.wait_for(self._raw_data.wait(), RAW_DATA_PATIENCE_S)
        except TimeoutError:
            return False
        return True

    async def _command(self, frame: bytes, write: _Write) -> bool | None:
        """Whether it was accepted; None if there is no answer."""
        self._raw_data.clear()
        acknowledgement = re.compile(rb"\xb5\x62\x05([\x00\x01])\x02\x00" + re.escape(frame[2:4]))
        for _ in range(TRIES):
            if answer := await self._ask(frame, acknowledgement, write):
                return answer == b"\x01"
        return None

    async def _ask(self, frame: bytes, expected: re.Pattern[bytes], write: _Write) -> bytes | None:
        """The first group of the answer."""
        answer: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._awaited, self._recent = (expected, answer), b""
        write(frame)
        await asyncio.wait([answer], timeout=ANSWER_PATIENCE_S)
        return answer.result() if answer.done() else None


def _switched_on(way: str) -> Notice:
    return Notice(f"the receiver switched RXM-RAWX and RXM-SFRBX on ({way})", is_warning=False)


def _setting_rates() -> list[bytes]:
    from pyubx2 import SET, UBXMessage

    payloads = (bytes([0x02, number, 1]) for number in (0x15, 0x13))
    return [UBXMessage("CFG", "CFG-MSG", SET, payload=payload).serialize() for payload in payloads]


def _setting_keys(port: str) -> bytes:
    from pyubx2 import SET_LAYER_RAM, TXN_NONE, UBXMessage

    keys = f"CFG_{port}OUTPROT_UBX", f"CFG_MSGOUT_UBX_RXM_RAWX_{port}", f"CFG_MSGOUT_UBX_RXM_SFRBX_{port}"
    return bytes(UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, [(key, 1) for key in keys]).serialize())
