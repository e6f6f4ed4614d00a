"""What must hold for any bytes. A fuzzer cannot find a checksum, so these frame its bytes themselves."""

from tests.support.streams import DUAL_BAND_HEADER, decoded, edited, rtcm_frame, ubx
from unslip.engine.settings import EngineSettings
from unslip.pipeline.relocking import Relocker
from unslip.pipeline.stages import Pipeline
from unslip_drivers.formats.decoder import Decoder
from unslip_drivers.formats.framing import JOURNAL_CLASS
from unslip_drivers.formats.items import Measured, Omitted, signal_keys
from unslip_drivers.formats.navigation import read_rinex_navigation
from unslip_drivers.gnss.ephemeris import is_plausible

SEPARATOR = b"\xfa\xce"
FRAMINGS = [
    bytes,
    rtcm_frame,
    lambda payload: ubx(0x02, 0x15, payload),
    lambda payload: ubx(0x02, 0x13, payload),
    lambda payload: ubx(JOURNAL_CLASS, len(payload) % 5, payload),
]


def framed(data):
    """The first byte of each part says what kind of frame the rest is to be the payload of."""
    parts = filter(None, data.split(SEPARATOR))
    return b"".join(FRAMINGS[part[0] % len(FRAMINGS)](part[1:1024]) for part in parts)


def stream(data):
    """No byte is lost, chunking changes nothing, and whatever was read can be written and read again."""
    items = decoded(data)
    assert joined(items) == data
    decoder, step = Decoder(), 1 + len(data) // 7
    chunked = [item for at in range(0, len(data), step) for item in decoder.feed(data[at : at + step])]
    chunked += decoder.finish()
    assert joined(chunked) == data
    assert summary(chunked) == summary(items)
    for item in items:
        if isinstance(item, Measured):
            assert len(set(signal_keys(item.epoch.observations))) == len(item.epoch.observations)
    for edit in ({"lock_s": 0.0, "half_cycle_open": True}, {"withheld": True}):
        rereader = Decoder()
        rereader.feed(edited(data, **edit))
        rereader.finish()
        if not any(isinstance(item, Omitted) for item in items):
            assert rereader.counters.frames == decoder.counters.frames


def joined(items):
    return b"".join(item if isinstance(item, bytes) else getattr(item, "data", b"") for item in items)


def summary(items):
    epochs = [item.epoch for item in items if isinstance(item, Measured)]
    return [((e.week, e.tow_ns, e.station), e.observations["phase_cycles"].tobytes()) for e in epochs]


def binary(data):
    stream(framed(data))


def rinex(data):
    """The input is the whole file, or what follows a header."""
    stream(data if data.startswith(b" ") else DUAL_BAND_HEADER + data)


def pipeline(data):
    settings = EngineSettings()
    path, relocker = Pipeline(settings), Relocker(settings)
    for output in path.feed(data if data.startswith(b" ") else framed(data)) + path.finish():
        assert len(relocker.data(output)) >= len(output.data)
    assert path.counters.engine_failures == 0


def navigation(data):
    assert all(is_plausible(ephemeris) for ephemeris in read_rinex_navigation(data.split(b"\n")))


TARGETS = {target.__name__: target for target in (binary, rinex, pipeline, navigation)}
