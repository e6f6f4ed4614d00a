import json
import math

import msgpack
import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.manual import table
from tests.support.rover import Rover
from tests.support.streams import contents, run
from unslip import EngineSettings, EpochMessage, UserError, decode_packed
from unslip.messages.builder import MessageBuilder

BUILDER = MessageBuilder("rover", EngineSettings())
STATES = ["continuous", "repaired", "new_arc", "pending", "no_phase"]


@pytest.fixture(scope="module")
def results():
    return run(Rover(slips_per_minute=200).epochs(40)).results


def read_by_the_page(payload):
    """With another MessagePack library, and the documented layout."""
    names = [row[1] for row in table("packed", "Epoch")]
    epoch, layout = dict(zip(names, msgpack.unpackb(payload), strict=True)), table("packed", "Signal")
    epoch["signals"] = [
        {
            name: value / int(divisor) if divisor and value is not None else value
            for (_, name, _, divisor), value in zip(layout, values, strict=True)
        }
        | {"state": STATES[values[13]], "azimuth_deg": None, "elevation_deg": None}
        for values in epoch["signals"]
    ]
    return epoch


def assert_holds_the_epoch(result):
    whole, payload = BUILDER.epoch(result, 1.7e9), BUILDER.packed(result, 1.7e9)
    expected, decoded = json.loads(whole), msgspec.to_builtins(decode_packed(payload))
    assert decoded == read_by_the_page(payload)
    steps = {name: 1 / int(divisor) for _, name, _, divisor in table("packed", "Signal") if divisor}
    for ours, theirs in zip(decoded.pop("signals"), expected.pop("signals"), strict=True):
        for name in ours.keys() - {"azimuth_deg", "elevation_deg"}:
            assert ours[name] == theirs[name] or abs(ours[name] - theirs[name]) < steps[name], name
    assert decoded == expected
    assert len(payload) <= len(whole) / 6


def test_it_holds_the_epoch_in_a_sixth_of_the_bytes(results):
    for result in results[::4]:
        assert_holds_the_epoch(result)


@pytest.mark.parametrize(
    "name", ["ubx/m8p_walk_rover.ubx.gz", "rtcm/netr9_msm4.rtcm3", "rtcm/polarx5_msm7.rtcm3"]
)
def test_recordings(name):
    for result in run(contents(name)[:30_000]).results[-3:]:
        assert_holds_the_epoch(result)


def test_a_value_that_no_integer_holds_is_missing(results):
    result = run(Rover().epochs(1)).results[0]
    result.received.observations["doppler_hz"][:3] = 3e38, -math.inf, -0.25
    assert [s.doppler_hz for s in decode_packed(BUILDER.packed(result)).signals[:3]] == [None, None, -0.25]


def test_elements_may_be_added(results):
    *header, signals = msgpack.unpackb(payload := BUILDER.packed(results[0]))
    longer = msgpack.packb([*header, [[*signal, "new"] for signal in signals], "new"])
    assert decode_packed(longer) == decode_packed(payload)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(at=st.integers(0, 300), noise=st.binary(max_size=4), kept=st.sampled_from([None, 0]))
def test_damage_is_a_user_error(results, at, noise, kept):
    payload = BUILDER.packed(results[0])
    try:
        decoded = decode_packed(payload[:at] + noise + payload[at + len(noise) :][:kept])
    except UserError as error:
        assert "not a packed message" in str(error)
    else:
        assert isinstance(decoded, EpochMessage)
        assert kept is None
