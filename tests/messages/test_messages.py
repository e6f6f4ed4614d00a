"""After a change to the messages, write the schemas again: `python -m tests.messages.test_messages`."""

import dataclasses
import json
import subprocess
import sys

import jsonschema
import msgspec
import numpy as np
import pytest

from tests.support.manual import table
from tests.support.needs import ROOT
from unslip.engine.core.commit import DECISION
from unslip.engine.core.tracks import STATES
from unslip.engine.reasons import REASONS
from unslip.engine.result import Case, CaseSignal, Result
from unslip.engine.settings import EngineSettings
from unslip.messages.builder import MessageBuilder
from unslip.messages.structs import MESSAGES
from unslip_drivers.gnss.epoch import Epoch, blank_observations
from unslip_drivers.gnss.signals import SATELLITE_BY_NAME, SIGNAL_BY_NAME

SCHEMAS = ROOT / "docs" / "schemas"
BUILDER = MessageBuilder("rover", EngineSettings(), run="9f2c41d0")


def schema_text(topic):
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | msgspec.json.schema(
        MESSAGES[topic]
    )
    return json.dumps(schema, indent=2) + "\n"


def checked(topic, payload):
    """The message, once the published schema and the typed class have both accepted it."""
    message = json.loads(payload, parse_constant=pytest.fail)
    jsonschema.validate(message, json.loads((SCHEMAS / f"{topic}.json").read_text()))
    assert json.loads(msgspec.json.encode(msgspec.json.decode(payload, type=MESSAGES[topic]))) == message
    return message


@pytest.fixture
def result():
    observations, decisions = blank_observations(3), np.zeros(3, DECISION)
    observations["sat"] = [SATELLITE_BY_NAME[name] for name in ("G07", "E11", "G07")]
    observations["signal"] = [SIGNAL_BY_NAME[name] for name in ("1C", "7Q", "2L")]
    observations["phase_cycles"] = [110537815.345, 5.0, np.nan]
    values = ["frequency_hz", "pseudorange_m", "pseudorange_sigma_m", "phase_sigma_cycles", "doppler_hz"]
    observations[[*values, "cn0_dbhz"]][0] = 1575420000.0, 21034567.89, 0.32, 0.008, -1234.5, 44.0
    decisions["state"] = [STATES.index(name) for name in ("repaired", "pending", "no_phase")]
    decisions["withheld"] = [False, True, False]
    decisions["detectable_slip_cycles"] = [0.5, np.inf, np.nan]
    decisions["azimuth_deg"], decisions["elevation_deg"] = [123.456, np.nan, 0], [45.678, np.nan, 0]
    decisions[["correction_cycles", "arc", "arc_age_s"]][0] = -3.0, 3, 411.99999999
    repaired = Case(
        "G07", "repaired", 811, 0.0, ("cpr",), 0.9999, (CaseSignal("1C", 2.98, 3.0),), "whole_cycles"
    )
    cases = (dataclasses.replace(repaired, outcome="no_slip"), repaired)
    return Result(812, Epoch(345_600_000_999_000, None, observations), decisions, cases, 0.001)


@pytest.mark.parametrize("topic", MESSAGES)
def test_the_published_schemas_are_those_of_the_classes(topic):
    assert (SCHEMAS / f"{topic}.json").read_text() == schema_text(topic)


def test_an_epoch(result):
    message = checked("epoch", BUILDER.epoch(result, 1640822382.031))
    first, withheld, absent = message.pop("signals")
    assert message == json.loads(
        """{"v": 1, "receiver": "rover", "run": "9f2c41d0", "seq": 812, "mode": "repair", "week": null,
        "tow_s": 345600.000999, "received_unix_s": 1640822382.031, "clock_step_s": 0.001}"""
    )
    assert first == json.loads(
        """{"sat": "G07", "signal": "1C", "frequency_hz": 1575420000.0, "pseudorange_m": 21034567.89,
        "pseudorange_sigma_m": 0.32, "phase_cycles": 110537812.345, "phase_sigma_cycles": 0.008,
        "correction_cycles": -3.0, "doppler_hz": -1234.5, "cn0_dbhz": 44.0, "half_cycle_open": false,
        "arc": 3, "arc_age_s": 412.0, "state": "repaired", "detectable_slip_cycles": 0.5,
        "azimuth_deg": 123.46, "elevation_deg": 45.68}"""
    )
    assert withheld["state"] == "pending"
    assert withheld["phase_cycles"] is withheld["detectable_slip_cycles"] is withheld["azimuth_deg"] is None
    assert absent["phase_cycles"] is absent["pseudorange_m"] is None


def test_satellite_messages_are_the_epoch_in_parts(result):
    epoch = json.loads(BUILDER.epoch(result))
    parts = {sat: checked("sat", payload) for sat, payload in BUILDER.satellites(result).items()}
    assert parts == {
        "G07": epoch | {"signals": epoch["signals"][::2]},
        "E11": epoch | {"signals": epoch["signals"][1:2]},
    }


def test_only_slips_become_slip_messages(result):
    (message,) = (checked("slip", payload) for payload in BUILDER.slips(result))
    assert (message["seq"], message["first_affected_seq"], message["outcome"]) == (812, 811, "repaired")
    assert message["signals"] == [{"signal": "1C", "float_cycles": 2.98, "fixed_cycles": 3.0}]
    assert message.pop("reason") == "whole_cycles"
    assert msgspec.convert(message, MESSAGES["slip"]).reason == ""  # as 0.1.0 wrote it


def test_the_manual_lists_every_reason():
    assert dict(map(tuple, table("messages", "Reason"))) == REASONS


@pytest.mark.parametrize(("link", "online"), [("connecting", True), ("closed", False), (None, False)])
def test_status(link, online):
    message = checked("status", BUILDER.status(link))
    assert (message["link"], message["online"]) == (link, online)


def test_subscribers_need_no_numba():
    script = "import sys; from unslip import EpochMessage; assert not {'numba', 'numpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


if __name__ == "__main__":
    for name in MESSAGES:
        (SCHEMAS / f"{name}.json").write_text(schema_text(name))
