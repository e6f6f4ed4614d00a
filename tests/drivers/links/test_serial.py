"""The serial link and the u-blox opt-in, with a pty for the receiver."""

import asyncio
import io
import os
import random
import termios
import tty

import pytest
from pyubx2 import GET, SETPOLL, UBXMessage, UBXReader

from tests.support.daemon import DEADLINE_S
from tests.support.links import following
from tests.support.streams import rawx
from unslip_drivers.links import live, ublox
from unslip_drivers.links.connection import MAX_UNSENT_BYTES
from unslip_drivers.links.events import Down, Notice, Up

DATA = bytes(range(256)) + random.Random(2).randbytes(2000)


class Receiver:
    """Behind a link like those of /dev/serial/by-id. It acknowledges the commands that its model knows."""

    def __init__(self, link, knows=(), silent=False, port=None):
        """With a `port`, RAWX comes once that one is configured. MON-COMMS names it, if that is known."""
        self._port = port
        self.link, self._knows, self._silent = link, knows, silent
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.heard, self.sent = b"", b""
        self._answered = 0
        link.symlink_to(os.ttyname(self.slave))
        asyncio.get_running_loop().add_reader(self.master, self._listen)

    def send(self, data):
        self.sent += data
        os.write(self.master, data)

    def commands(self):
        return [message for _, message in UBXReader(io.BytesIO(self.heard), msgmode=SETPOLL, quitonerror=0)]

    def _listen(self):
        self.heard += os.read(self.master, 65_536)
        for command in [] if self._silent else self.commands()[self._answered :]:
            self._answered += 1
            if command.identity == "MON-COMMS":
                number = (
                    {"UART1": 2, "UART2": 3, "USB": 4}.get(self._port) if "MON-COMMS" in self._knows else 0
                )
                self.send(UBXMessage("MON", "MON-COMMS", GET, outputPort=number).serialize())
                continue
            if hasattr(command, f"CFG_MSGOUT_UBX_RXM_RAWX_{self._port}"):
                asyncio.get_running_loop().call_later(0.02, self.send, rawx(0, []))
            name = "ACK-ACK" if command.identity in self._knows else "ACK-NAK"
            answer = UBXMessage(
                "ACK", name, GET, clsID=command.msg_cls[0], msgID=command.msg_id[0]
            ).serialize()
            self.send(b"$GNTXT,busy*00\r\n" + answer[:4])
            asyncio.get_running_loop().call_later(0.01, self.send, answer[4:])

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        asyncio.get_running_loop().remove_reader(self.master)
        self.link.unlink()
        os.close(self.master)
        os.close(self.slave)


@pytest.fixture(autouse=True)
def prompt_notices(monkeypatch):
    """On a silent port, a notice waits for the next look at it."""
    monkeypatch.setattr(live, "QUIET_S", 0.05)


@pytest.fixture
def port(tmp_path):
    return tmp_path / "usb-receiver-if00"


async def test_every_byte_value_passes_both_ways_at_the_baud_rate_asked_for(port):
    with Receiver(port, silent=True) as receiver:
        async with following(f"serial://{port}?baud=460800") as follower:
            assert not follower.link.write(b"too early")
            await follower.next(Up)
            assert termios.tcgetattr(receiver.slave)[4] == termios.B460800
            receiver.send(DATA)
            assert await follower.take(len(DATA)) == DATA
            assert follower.link.write(DATA)
            async with asyncio.timeout(DEADLINE_S):
                while len(receiver.heard) < len(DATA):
                    await asyncio.sleep(0.01)
            assert receiver.heard == DATA


async def test_writes_to_a_receiver_that_does_not_read_are_bounded(port):
    with Receiver(port, silent=True):
        async with following(f"serial://{port}") as follower:
            await follower.next(Up)
            accepted = [follower.link.write(bytes(1024)) for _ in range(1000)]
    assert MAX_UNSENT_BYTES <= 1024 * sum(accepted) < 3 * MAX_UNSENT_BYTES


async def test_a_busy_port_is_named_and_taken_once_it_is_free(port):
    with Receiver(port):
        async with following(f"serial://{port}") as second:
            async with following(f"serial://{port}") as first:
                await first.next(Up)
                down = await second.next(Down)
            assert (down.failure, down.needs_user) == ("busy", True)
            assert f"{port} is busy" in down.cause
            await second.next(Up)


async def test_a_file_is_no_serial_port(port):
    port.write_bytes(DATA)
    async with following(f"serial://{port}") as follower:
        assert (await follower.next(Down)).cause == f"{port} is not a serial port"


async def test_a_silent_port_names_the_likely_causes(port):
    with Receiver(port):
        async with following(f"serial://{port}?stall=0.1") as follower:
            assert "check the wiring, the baud rate" in (await follower.next(Down)).cause


async def test_unplugged_and_back_under_another_name_is_configured_again(port, tmp_path):
    async with following(f"serial://{port}?ublox=auto") as follower:
        down = await follower.next(Down)
        assert (down.failure, down.needs_user) == ("absent", False)
        with Receiver(port, ["CFG-MSG"]):
            assert not (await follower.next(Notice)).is_warning
            receiver = Receiver(tmp_path / "later", ["CFG-MSG"])  # made now, so that its name differs
        assert (await follower.next(Down)).cause == "the device is gone"
        with receiver:
            port.symlink_to(receiver.link.readlink())
            assert not (await follower.next(Notice)).is_warning
            assert len(receiver.commands()) == 2


def settings(command):
    return {name: value for name, value in vars(command).items() if name.startswith("CFG_")}


async def test_an_m8_gets_cfg_msg_for_the_port_in_use_and_no_byte_is_swallowed(port):
    with Receiver(port, ["CFG-MSG"]) as receiver:
        async with following(f"serial://{port}?ublox=auto") as follower:
            assert "CFG-MSG" in (await follower.next(Notice)).text
    assert [(command.identity, command.payload) for command in receiver.commands()] == [
        ("CFG-MSG", b"\x02\x15\x01"),
        ("CFG-MSG", b"\x02\x13\x01"),
    ]
    assert follower.data == receiver.sent


@pytest.mark.parametrize(
    ("name", "option", "expected"),
    [("ttyUSB0", "auto", "UART1"), ("usb-u-blox_AG-if00", "auto", "USB"), ("ttyUSB0", "uart2", "UART2")],
)
async def test_later_models_get_cfg_valset_in_ram_only(name, option, expected, tmp_path):
    with Receiver(tmp_path / name, ["CFG-VALSET"], port=expected) as receiver:
        async with following(f"serial://{receiver.link}?ublox={option}") as follower:
            assert not (await follower.next(Notice)).is_warning
    *refused, command = receiver.commands()
    assert [message.identity for message in refused] == (["CFG-MSG", "MON-COMMS"] if option == "auto" else [])
    assert (command.identity, command.ram, command.bbr, command.flash) == ("CFG-VALSET", 1, 0, 0)
    keys = (
        f"CFG_{expected}OUTPROT_UBX",
        f"CFG_MSGOUT_UBX_RXM_RAWX_{expected}",
        f"CFG_MSGOUT_UBX_RXM_SFRBX_{expected}",
    )
    assert settings(command) == dict.fromkeys(keys, 1)


async def test_a_receiver_that_names_the_port_in_use_has_no_other_configured(port):
    with Receiver(port, ["CFG-VALSET", "MON-COMMS"], port="UART2") as receiver:
        async with following(f"serial://{port}?ublox=auto") as follower:
            assert "on (CFG-VALSET for UART2)" in (await follower.next(Notice)).text
    assert [command.identity for command in receiver.commands()] == ["CFG-MSG", "MON-COMMS", "CFG-VALSET"]


@pytest.mark.parametrize("option", ["auto", "uart1"])
async def test_configuring_another_port_is_no_success(option, port, monkeypatch):
    monkeypatch.setattr(ublox, "RAW_DATA_PATIENCE_S", 0.1)
    with Receiver(port, ["CFG-VALSET"], port="UART2"):
        async with following(f"serial://{port}?ublox={option}") as follower:
            notice = await follower.next(Notice)
    assert notice.is_warning
    assert "settings for UART1, but no RXM-RAWX arrives here" in notice.text


@pytest.mark.parametrize(("silent", "cause"), [(False, "refuses to switch"), (True, "does not answer")])
async def test_no_acknowledgement_is_a_warning_and_the_data_flows_on(silent, cause, port, monkeypatch):
    monkeypatch.setattr(ublox, "ANSWER_PATIENCE_S", 0.02 if silent else DEADLINE_S)
    with Receiver(port, silent=silent) as receiver:
        async with following(f"serial://{port}?ublox=auto") as follower:
            notice = await follower.next(Notice)
            assert notice.is_warning
            assert cause in notice.text
            receiver.send(DATA)
            assert await follower.take(len(receiver.sent)) == receiver.sent


async def test_a_receiver_that_restarts_behind_a_uart_is_configured_again(port):
    with Receiver(port, ["CFG-MSG"]) as receiver:
        async with following(f"serial://{port}?ublox=auto&stall=0.5") as follower:
            await follower.next(Notice)
            while len(receiver.commands()) < 4:
                receiver.send(b"$GNTXT,only NMEA now*00\r\n")
                assert isinstance(await follower.next((bytes, Down)), bytes)
                await asyncio.sleep(0.01)


async def test_without_the_opt_in_nothing_is_sent(port):
    with Receiver(port) as receiver:
        async with following(f"serial://{port}?stall=0.2") as follower:
            await follower.next(Down)
    assert receiver.heard == b""
