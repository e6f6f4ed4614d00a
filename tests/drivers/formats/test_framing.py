import itertools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.streams import block, msm, rawx, rtcm_frame, sentence, ubx
from unslip_drivers.formats.decoder import Decoder
from unslip_drivers.formats.framing import LONGEST_UBX_PAYLOAD, NMEA, RTCM, UBX, UNFRAMED, Framer

FRAMES = [
    (UBX, rawx(1.0, [block(), block(9)])),
    (RTCM, msm(1077, 1000)),
    (NMEA, sentence("GNGSA,A,3,07,09,,,1.2,0.7,1.0")),
    (UBX, ubx(0x0A, 0x04, b"")),
    (RTCM, bytes.fromhex("d3000047ea4b")),
    (NMEA, sentence("PUBX,00").replace(b"\r", b"")),
]
FALSE_SYNCS = [
    b"\xb5\x62\x02\x15\xff\xff",
    b"\xb5\x62\x02\x15\x10\x1f",
    b"\xd3\x03\xff",
    b"\xb5",
    b"\xd3",
    b"$GPGGA,",
]


def pieces(*chunks):
    framer = Framer()
    return [piece for chunk in chunks for piece in framer.feed(chunk)] + framer.finish()


def frames(*chunks):
    return [piece for piece in pieces(*chunks) if piece[0] != UNFRAMED]


@pytest.mark.parametrize("junk", [*FALSE_SYNCS, b"u-blox AG\r\n", FRAMES[0][1][:40], FRAMES[1][1][:-1]])
@pytest.mark.parametrize("frame", FRAMES)
def test_a_frame_is_known_at_its_last_byte_whatever_came_before(junk, frame):
    framer, data = Framer(), junk + frame[1]
    found = [piece for byte in data for piece in framer.feed(bytes([byte]))]
    assert found[-1] == frame
    assert b"".join(data for _, data in found[:-1]) == junk


@given(st.lists(st.sampled_from([d for _, d in FRAMES] + FALSE_SYNCS) | st.binary(max_size=20)), st.data())
@settings(derandomize=True, deadline=None)
def test_chunking_changes_no_frame_and_no_byte_is_lost(parts, data):
    stream = b"".join(parts)
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(stream))))), len(stream)]
    chunks = [stream[start:end] for start, end in itertools.pairwise(cuts)]
    assert frames(*chunks) == frames(stream) == [f for part in parts for f in FRAMES if f[1] == part]
    assert b"".join(data for _, data in pieces(*chunks)) == stream


def test_every_intact_frame_is_recovered_when_most_are_damaged():
    chance, stream, intact = random.Random(1), b"", []
    for index in range(1000):
        frame = chance.choice([rawx(index, [block(n) for n in range(1, 20)]), msm(1074, index * 1000)])
        if chance.random() < 0.6:
            at = chance.randrange(1, len(frame) - 2)
            frame = chance.choice(
                [frame[:at], frame[at:], frame[:at] + bytes([frame[at] ^ 4]) + frame[at + 1 :]]
            )
        else:
            intact.append(frame)
        stream += frame
    assert [data for _, data in frames(stream)] == intact
    decoder = Decoder()
    decoder.feed(stream), decoder.finish()
    assert decoder.counters.damaged_bytes == len(stream) - sum(map(len, intact))
    assert sum(decoder.counters.frames.values()) == len(intact)


@pytest.mark.parametrize("text", [b"$GNGSA,A*00\r\n", b"$GNGSA,A\r\n", b"$GNGSA,A*G1\r\n", b"$*00\r\n"])
def test_a_sentence_needs_its_checksum(text):
    assert pieces(text) == [(UNFRAMED, text)]


def test_a_frame_past_the_limit_passes_as_unframed_bytes():
    longest, longer = (ubx(0x0A, 0x31, bytes(LONGEST_UBX_PAYLOAD + extra)) for extra in (0, 1))
    assert pieces(longest + longer) == [(UBX, longest), (UNFRAMED, longer)]


@pytest.mark.parametrize("flood", [b"\xd3\x03", b"\xd3\x03\xff", b"\xb5\x62\x02\x15\xff\x0f"])
def test_frames_of_any_length_are_found_in_a_flood_of_false_syncs(flood):
    chance = random.Random(2)
    payloads = [chance.randbytes(size) for size in (0, 1, 2, 255, 256, 257, 1022, 1023)]
    whole = [frame for payload in payloads for frame in (rtcm_frame(payload), ubx(0x0A, 0x31, payload))]
    for frame in whole:
        (_, found), *_ = frames(flood * 700, frame, flood * 700)
        # One false UBX sync in 65,536 has a right checksum by chance.
        assert found == frame or (len(found) == 0x1007 and found == ubx(0x02, 0x15, found[6:-2]))


def test_false_syncs_hold_back_no_more_than_the_longest_frame():
    framer = Framer()
    for _ in range(20):
        framer.feed(b"\xb5\x62\x02\x15\xff\x3f" * 500)
        assert len(framer.tail) < LONGEST_UBX_PAYLOAD + 8
