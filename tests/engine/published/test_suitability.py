import numpy as np
import pytest

from tests.support.sky import Sky
from unslip.engine.published.suitability import Suitability
from unslip.engine.settings import METHODS


def objection(method, signals, without=None):
    sky, suitability = Sky(signals, times_s=range(3)), Suitability(method)
    if without:
        sky.table[without] = np.nan
    for epoch in sky.epochs():
        suitability.see(epoch)
    return suitability.objection


@pytest.mark.parametrize("method", METHODS)
def test_three_bands_suit_every_method(method):
    assert objection(method, ("1C", "2W", "5Q")) is None


@pytest.mark.parametrize(
    ("method", "signals", "without", "expected"),
    [
        ("triple", ("1C", "2W", "2L"), None, "triple needs 3 bands, and no satellite has more than 2"),
        ("mw-tecr", ("1C", "1L"), None, "mw-tecr needs 2 bands, and no satellite has more than 1"),
        ("doppler", ("1C",), "doppler_hz", "doppler needs Doppler, and the stream has none"),
        ("cpr", ("1C",), "pseudorange_m", "cpr needs pseudoranges, and the stream has none"),
        ("fused", ("1C",), "phase_cycles", "fused needs carrier phases, and the stream has none"),
    ],
)
def test_the_objection_names_what_is_missing(method, signals, without, expected):
    assert objection(method, signals, without) == expected
