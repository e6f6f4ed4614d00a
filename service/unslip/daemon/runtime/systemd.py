"""Readiness and the watchdog, as sd_notify(3) describes them. Outside systemd, nothing is sent."""

import asyncio
import contextlib
import os
import socket


def notify(*assignments: str) -> None:
    path = os.environ.get("NOTIFY_SOCKET", "")
    if not path.startswith(("/", "@")):
        return
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto("\n".join(assignments).encode(), "\0" + path[1:] if path[0] == "@" else path)


async def feed_watchdog() -> None:
    """Runs on the event loop, so that systemd restarts a daemon whose loop has stopped."""
    interval_us = os.environ.get("WATCHDOG_USEC", "")
    if not interval_us.isdecimal() or os.environ.get("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()):
        return
    while int(interval_us):
        notify("WATCHDOG=1")
        await asyncio.sleep(int(interval_us) / 3e6)


async def extend_start() -> None:
    """Keep systemd's start-up timeout from expiring."""
    while True:
        notify("EXTEND_TIMEOUT_USEC=30000000")
        await asyncio.sleep(10)
