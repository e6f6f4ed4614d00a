"""Small valid inputs for each target, for a fuzzer to start from."""

from tests.fuzz.targets import SEPARATOR
from tests.support.streams import (
    DUAL_BAND_HEADER,
    as_msm,
    as_rinex,
    header_line,
    legacy,
    record,
    rinex_header,
    rtcm,
    sentence,
    station_position,
)
from unslip.demo.simulator import Scenario, simulate
from unslip_drivers.formats.framing import RTCM, Framer
from unslip_drivers.formats.journal import encode_record


def unframed(*frames):
    parts = []
    for protocol, frame in Framer().feed(b"".join(frames)):
        kind = {b"\x02\x15": 2, b"\x02\x13": 3, b"\x75\x03": 4}.get(frame[2:4])
        parts.append(
            b"\x01" + frame[3:-3]
            if protocol == RTCM
            else bytes([kind]) + frame[6:-2]
            if kind
            else b"\0" + frame
        )
    return SEPARATOR.join(parts)


def samples():
    steps = list(simulate(Scenario(max_signals=8), 3))
    ephemerides = [
        rtcm([(12, number), (6, 1), *[(8, 0x53)] * 62])
        for number in (1013, 1019, 1020, 1042, 1044, 1045, 1046)
    ]
    binary = [
        unframed(*(step.ubx for step in steps)),
        unframed(
            station_position(),
            *(f for s in steps for level in (4, 7) for f in as_msm(s.epoch, level)),
            legacy(1004, 0),
        ),
        unframed(
            *ephemerides, encode_record(steps[0].ephemerides[0]), sentence("GNRMC,1,A,1,N,1,E,0,,040224,,,A")
        ),
    ]
    body = b"".join(as_rinex(step.epoch) for step in steps)
    extra = [
        header_line("G   10   1 L1C", "SYS / SCALE FACTOR"),
        header_line("  2 R01  1 R02 -4", "GLONASS SLOT / FRQ #"),
        header_line(f"{'':48}GLO", "TIME OF FIRST OBS"),
    ]
    version_2 = rinex_header(
        "2.11", [], [header_line("     6    C1    L1    P2    S1    D1    L2", "# / TYPES OF OBSERV")]
    )
    version_2 += (
        " 18  1 27  0  0 30.0000000  0  2G01R02\n" + (record("", 2e7, 1e8, 2e7) + record("", 8e7)) * 2
    )
    rinex = [body, DUAL_BAND_HEADER + body, rinex_header(extra=extra).encode() + body, version_2.encode()]
    numbers = " 5.153000000000E+03"
    navigation = rinex_header(types=[]).replace("OBSERVATION DATA", "N: GNSS NAV DATA")
    for sat, lines in (("G01", 7), ("R02", 3), ("C03", 7), ("E04", 7)):
        navigation += (
            f"{sat} 2024 02 04 00 00 00{' 1.000000000000E-09' * 3}\n"
            + f"    {' 1.000000000000E-02' * 3}{numbers}\n" * lines
        )
    return {
        "binary": binary,
        "rinex": rinex,
        "pipeline": binary + rinex[1:],
        "navigation": [navigation.encode()],
    }
