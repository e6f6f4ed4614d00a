import gzip

import ncompress
import pytest

from tests.support.streams import DUAL_BAND_HEADER, as_rinex
from unslip.demo.simulator import Scenario, simulate
from unslip_drivers.errors import UserError
from unslip_drivers.unpacking import LogFile


@pytest.fixture(scope="module")
def text():
    return DUAL_BAND_HEADER + b"".join(as_rinex(step.epoch) for step in simulate(Scenario(), 60))


def compact(data):
    return pytest.importorskip("hatanaka").rnx2crx(data)


def read(path, data):
    path.write_bytes(data)
    with LogFile(path) as log:
        assert log.progress == 0
        return b"".join(log), log.progress


PACKINGS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "two gzip members": lambda data: gzip.compress(data[:5000]) + gzip.compress(data[5000:]),
    "compress": lambda data: ncompress.compress(data),
    "hatanaka": compact,
    "hatanaka and gzip": lambda data: gzip.compress(compact(data)),
    "hatanaka and compress": lambda data: ncompress.compress(compact(data)),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_the_packing_is_recognised_from_the_content(packing, text, tmp_path):
    assert read(tmp_path / "log.zip", PACKINGS[packing](text)) == (text, 1.0)


@pytest.mark.parametrize(
    "damaged",
    [
        lambda data: gzip.compress(data)[:-500],
        lambda data: gzip.compress(data)[:200] + bytes(50) + gzip.compress(data)[250:],
        lambda data: b"\x1f\x9d\x90" + b"\xff" * 100,
        lambda data: compact(data)[:-500],
    ],
    ids=["cut gzip", "broken gzip", "broken compress", "cut hatanaka"],
)
def test_damaged_packing_is_named(damaged, text, tmp_path):
    with pytest.raises(UserError, match="log is cut short or damaged"):
        read(tmp_path / "log", damaged(text))


def test_without_its_decoder_hatanaka_gets_advice(text, tmp_path, monkeypatch):
    data = compact(text)
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    with pytest.raises(UserError, match="`hatanaka` extra"):
        read(tmp_path / "log", data)
