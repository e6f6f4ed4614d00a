"""The NTRIP link against independent casters, and against ones that misbehave."""

import base64
import itertools
import json
import random
import subprocess
import sys

import pytest
from pynmeagps import NMEAReader

from tests.support.casters import IndependentCaster, ScriptedCaster, answering, make_certificate
from tests.support.links import following
from tests.support.needs import ROOT, missing, program
from unslip_drivers.errors import UserError
from unslip_drivers.links import ntrip
from unslip_drivers.links.address import parse_input
from unslip_drivers.links.events import Down, Quiet, Up
from unslip_drivers.links.inputs import link_to
from unslip_drivers.links.live import CASTER_BACKOFF, Backoff

DATA = b"\xd3" + random.Random(1).randbytes(200_000)
ICY = b"ICY 200 OK\r\n"
GGA = b"$GNGGA,101530.00,4722.20000,N,00832.40000,E,1,12,0.6,410.0,M,47.3,M,,*4B\r\n"


def table(*names):
    return "".join(f"STR;{name};Town;RTCM 3.3;\r\n" for name in names).encode() + b"ENDSOURCETABLE\r\n"


@pytest.mark.parametrize("version", ["1.0", "2.0"])
async def test_pygnssutils_caster(version):
    with IndependentCaster(version) as caster:
        async with following(caster.url.replace(caster.password, "wrong")) as follower:
            down = await follower.next(Down)
        assert (down.cause, down.needs_user) == ("the caster refuses this user or password (401)", True)
        async with following(caster.url + "2") as follower:
            down = await follower.next(Down)
        assert down.cause == "the caster does not serve 'pygnssutils2' now; it offers pygnssutils"
        async with following(caster.url + "?position=47,8") as follower:
            await follower.next(Up)
            caster.send(DATA)
            assert await follower.take(len(DATA)) == DATA


# str2str listens on every interface, so it and its client get a network of their own.
AGAINST_STR2STR = """
import asyncio, json, subprocess, sys
from tests.support.links import following
from unslip_drivers.links.events import Down, Up

async def main(data):
    served = asyncio.get_running_loop().create_future()
    await asyncio.start_server(lambda _, writer: served.set_result(writer), "127.0.0.1", 5000)
    command = [sys.argv[1], "-in", "tcpcli://127.0.0.1:5000", "-out", "ntripc://me:pw@:2101/BASE"]
    caster = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        source = await served
        async with following("ntrip://me:pw@127.0.0.1/BASE") as follower:
            await follower.next(Up)
            source.write(data)
            results = [await follower.take(len(data)) == data]
        for url in ("ntrip://me:no@127.0.0.1/BASE", "ntrip://me:pw@127.0.0.1/OTHER"):
            async with following(url) as follower:
                results.append((await follower.next(Down)).cause)
        print(json.dumps(results))
    finally:
        caster.kill()

asyncio.run(main(sys.stdin.buffer.read()))
"""


def test_str2str_caster():
    private = [program("unshare"), "--net", "sh", "-c", f'{program("ip")} link set lo up && exec "$@"', "sh"]
    if subprocess.run([*private, "true"], capture_output=True).returncode:
        missing("the right to make a network namespace")
    command = [*private, sys.executable, "-c", AGAINST_STR2STR, program("str2str")]
    done = subprocess.run(
        command, input=DATA[:20_000], stdout=subprocess.PIPE, cwd=ROOT, timeout=120, check=True
    )
    assert json.loads(done.stdout) == [
        True,
        "the caster refuses this user or password (401)",
        "the caster does not serve 'OTHER' now; it offers BASE",
    ]


@pytest.mark.parametrize(("version", "protocol"), [(1, "HTTP/1.0"), (2, "HTTP/1.1")])
async def test_the_request(version, protocol):
    with ScriptedCaster(answering(ICY + DATA)) as caster:
        async with following(
            f"ntrip://me:p%3Aß%E4@127.0.0.1:{caster.port}/A B?version={version}"
        ) as follower:
            assert await follower.take(len(DATA)) == DATA
            assert not follower.link.write(b"anything")
    first, *headers = caster.clients.get().request
    assert first == f"GET /A%20B {protocol}"
    assert "Authorization: Basic " + base64.b64encode("me:p:ß".encode() + b"\xe4").decode() in headers
    assert ("Ntrip-Version: Ntrip/2.0" in headers) == (version == 2)
    assert any(header.startswith("User-Agent: NTRIP ") for header in headers)


async def test_chunks_over_tls(tmp_path):
    authority, certificate = make_certificate(tmp_path)
    chunks = [
        b"%x\r\n%s\r\n" % (len(DATA[at : at + 777]), DATA[at : at + 777]) for at in range(0, len(DATA), 777)
    ]
    script = answering(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", *chunks, b"0\r\n\r\n")
    with ScriptedCaster(script, certificate=certificate) as caster:
        async with following(f"{caster.url}?ca={authority}") as follower:
            assert (await follower.next(Down)).cause == "the caster ended the stream"
    assert follower.data == DATA


@pytest.mark.parametrize(("names", "trusted"), [("IP:127.0.0.1", False), ("DNS:other.example", True)])
async def test_a_bad_certificate_gets_no_password(names, trusted, tmp_path):
    authority, certificate = make_certificate(tmp_path, names)
    with ScriptedCaster(answering(ICY), certificate=certificate) as caster:
        async with following(caster.url + (f"?ca={authority}" if trusted else "")) as follower:
            down = await follower.next((Down, Up))
    assert down.needs_user
    assert ("mismatch" if trusted else "unable to get local issuer") in down.cause
    assert caster.clients.empty()


def test_an_unreadable_authority_is_refused_at_once(tmp_path):
    (tmp_path / "empty.pem").touch()
    for name in ("absent.pem", "empty.pem"):
        with pytest.raises(UserError, match=f"cannot load certificates from .*{name}"):
            link_to(parse_input(f"ntrips://127.0.0.1/M?ca={tmp_path / name}"))


@pytest.mark.parametrize("holds_back_status", [False, True])
async def test_a_caster_that_is_silent_until_it_has_a_position(holds_back_status):
    heard = []

    def script(client):
        client.send(b"" if holds_back_status else ICY)
        heard.append(client.line())
        answering(ICY if holds_back_status else b"", DATA)(client)

    with ScriptedCaster(script) as caster:
        async with following(caster.url + "?position=-33.99999999999,-70.5,520") as follower:
            follower.link.offer_gga(GGA)  # a set position wins
            assert await follower.take(len(DATA)) == DATA
    gga = NMEAReader.parse(heard[0] + "\r\n")  # checks the checksum
    assert (gga.lat, gga.lon, gga.alt, gga.quality) == (-34, -70.5, 520, 1)
    assert any(line.startswith("Ntrip-GGA: $GPGGA") for line in caster.clients.get().request)


async def test_the_rovers_latest_position_is_sent_again_and_again(monkeypatch):
    monkeypatch.setattr(ntrip, "GGA_INTERVAL_S", 0.02)

    def echo(client):
        client.send(ICY)
        while line := client.line():
            client.send(line.encode())

    with ScriptedCaster(echo) as caster:
        async with following(caster.url) as follower:
            await follower.next(Up)
            follower.link.offer_gga(GGA)
            follower.link.offer_gga(b"$GNGGA,101531.00,,,,,0,00,99.99,,,,,,*7F\r\n")  # no fix
            follower.link.offer_gga(GGA + b"X-Added: 1\r\n")
            assert (await follower.take(2 * len(GGA))).startswith(2 * GGA.strip())
            follower.link.offer_gga(GGA.replace(b"4722.2", b"4722.3").replace(b"*4B", b"*4A"))
            while b"4722.3" not in follower.data:
                await follower.next(bytes)


async def test_a_stall_and_a_drop_are_each_followed_by_a_new_connection():
    scripts = (
        answering(ICY),
        answering(ICY, DATA),
        answering(ICY, DATA, then_stall=False),
        answering(ICY, DATA),
    )
    with ScriptedCaster(*scripts) as caster:
        async with following(caster.url + "?stall=1") as follower:
            assert "add ?position=" in (await follower.next(Down)).cause
            await follower.next(Quiet)
            down = await follower.next(Down)
            assert (down.failure, down.cause, down.needs_user) == ("stalled", "no data for 1 s", False)
            assert (await follower.next(Down)).failure == "closed"
            assert await follower.take(3 * len(DATA)) == 3 * DATA


async def test_a_caster_that_never_answers():
    with ScriptedCaster(answering()) as caster:
        async with following(caster.url + "?stall=0.1") as follower:
            assert "no answer in 2 s" in (await follower.next(Down)).cause


async def test_a_caster_that_accepts_and_drops_is_tried_ever_more_rarely():
    with ScriptedCaster(answering(ICY + DATA[:9], then_stall=False)) as caster:
        async with following(caster.url, Backoff(first_s=0.02, longest_s=0.16, proven_s=30)) as follower:
            waits_s = [(await follower.next(Down)).retry_in_s for _ in range(6)]
    least_s = [0.02, 0.04, 0.08, 0.16, 0.16, 0.16]
    assert all(least <= wait <= 1.5 * least for least, wait in zip(least_s, waits_s, strict=True))
    assert len(set(waits_s[3:])) == 3
    arrivals_s = [caster.clients.get().arrived_s for _ in range(6)]
    assert all(b - a >= wait for (a, b), wait in zip(itertools.pairwise(arrivals_s), least_s, strict=False))
    assert CASTER_BACKOFF.wait_s(10**9) <= 90


@pytest.mark.parametrize(
    ("answer", "failure", "cause"),
    [
        (b"HTTP/1.1 401 No\r\n\r\n", "denied", "wants a user and password (401)"),
        (b"HTTP/1.1 503 Busy\r\n\r\n", "unreachable", "overloaded or failing (503)"),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "rejected", "status 400; try version=1"),
        (b"HTTP/1.1 302 Found\r\nLocation: /other\r\n\r\n", "rejected", "status 302"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<html>", "rejected", "sends a web page"),
        (
            b"SOURCETABLE 200 OK\r\n\r\n" + table("ZZ", "BASE1", "\x1b[2J", "<b>"),
            "rejected",
            "it offers BASE1, ZZ",
        ),
        (b"SOURCETABLE 200 OK\r\n" + table(*range(100), "base"), "rejected", "offers base, 0, 1,"),
        (b"SOURCETABLE 200 OK\r\n" + table(*range(100)), "rejected", " and 88 more"),
    ],
    ids=range(8),
)
async def test_refusals_are_named(answer, failure, cause):
    with ScriptedCaster(answering(answer)) as caster:
        async with following(caster.url) as follower:
            down = await follower.next(Down)
    assert (down.failure, follower.data) == (failure, b"")
    assert cause in down.cause
    assert down.cause.isprintable()


async def test_after_404_the_source_table_is_fetched_once():
    not_found = answering(b"HTTP/1.1 404 Not Found\r\n\r\n")
    listing = answering(b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n" + table("EAST", "WEST"))
    with ScriptedCaster(not_found, listing, not_found) as caster:
        async with following(caster.url) as follower:
            causes = {(await follower.next(Down)).cause for _ in range(3)}
    assert causes == {"the caster does not serve 'BASE' now; it offers EAST, WEST"}
    assert [client.request[0].split()[1] for client in caster.clients.queue] == [
        "/BASE",
        "/",
        "/BASE",
        "/BASE",
    ]


async def test_an_endless_source_table_is_cut_off():
    def script(client):
        client.send(b"SOURCETABLE 200 OK\r\n\r\n")
        for number in itertools.count():
            client.send(b"STR;M%d;%s\r\n" % (number, b"x" * 1000))

    with ScriptedCaster(script) as caster:
        async with following(caster.url) as follower:
            down = await follower.next(Down)
    assert int(down.cause.split()[-2]) < 1.1 * ntrip.MAX_TABLE_BYTES / 1000
