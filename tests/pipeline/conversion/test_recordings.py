"""Other programs read every recording's converted output as they would the native one.

Only the start of each recording is used, unless UNSLIP_WHOLE_RECORDINGS is set.
"""

import io
import os
import tempfile

import pytest
from pyrtcm import RTCMReader

from tests.drivers.formats.test_against_other_parsers import compare_msm
from tests.support.conversion import as_rtcm, compare, convbin
from tests.support.streams import BINARY_RECORDINGS, RINEX_RECORDINGS, contents, decoded, epochs_of, run
from unslip.engine.settings import EngineSettings
from unslip.offline.rinex_file import RinexFile
from unslip_drivers.formats.rtcm.msm import Msm

IS_WHOLE = bool(os.environ.get("UNSLIP_WHOLE_RECORDINGS"))
NAMES = [
    *(name for name in BINARY_RECORDINGS if "legacy" not in name),
    *(name for name in RINEX_RECORDINGS if "no_phase" not in name),
    *(f"rinex/x5_town_{name}.obs.gz" for name in ("base", "rover")),
]


@pytest.fixture(scope="module", params=NAMES)
def done(request):
    data = contents(request.param)
    return run(data if IS_WHOLE or "week_zero" in request.param else data[:45_000])


def native_epochs(done):
    """Of the stream that stands for the receiver, once it knows the time."""
    stream = next(output.known.measured.stream for output in reversed(done.outputs) if output.known)
    found = [item for item in decoded(done.data, orbits=False) if hasattr(item, "leads")]
    epochs = [item.epoch for item in found if item.leads or item.stream == stream]
    return [epoch for epoch in epochs if epoch.week or epoch.station]


def test_rtcm(done, tmp_path):
    data, native = as_rtcm(done.outputs), native_epochs(done)
    items = decoded(data, orbits=False)
    for message in [item for item in items if isinstance(item, Msm)][:: 40 if IS_WHOLE else 20]:
        compare_msm(message, theirs := RTCMReader.parse(message.data))
        assert theirs.identity.endswith("7")
        assert theirs.NSat * theirs.NSig <= 64
    others = b"".join(dict.fromkeys(item for item in items if isinstance(item, bytes)))
    assert b"".join(frame for frame, _ in RTCMReader(io.BytesIO(others), quitonerror=2)) == others
    fates = compare(native, epochs_of(data))
    assert fates["continued"] > 0
    assert fates["absent"] + fates["added break"] <= 0.01 * fates.total()
    epochs, _ = convbin(data, "rtcm3", tmp_path, next((epoch for epoch in native if epoch.week), native[0]))
    assert len(epochs) == sum(len(epoch.observations) > 0 for epoch in epochs_of(data)) > 0.9 * len(native)
    theirs = compare(native, epochs)
    assert theirs["continued"] > fates["continued"] / 3  # it has room for only some of the signals


def test_rinex(done, tmp_path):
    native = native_epochs(done)
    if not any(epoch.week for epoch in native):
        return
    with tempfile.TemporaryFile() as spool:
        file = RinexFile(EngineSettings(), spool)
        data = b"".join(map(file.data, done.outputs)) + b"".join(file.rest())
    fates = compare(native, epochs_of(data))
    assert fates.keys() - {"noisy"} == {"break", "continued"}
    assert compare(native, convbin(data, "rinex", tmp_path)[0])["continued"] > 0.5 * fates["continued"]
