import json

import jsonschema
import msgspec

from tests.support.needs import ROOT
from unslip import EngineSettings, EphemerisMessage, Epoch, blank_observations
from unslip.demo.simulator import TRIPLE_BAND, Scenario, simulate
from unslip.messages.builder import MessageBuilder
from unslip.messages.orbits import CurrentOrbits

[FIRST] = simulate(Scenario(signals=TRIPLE_BAND), 1)


def test_every_field_of_every_system_is_published():
    schema = jsonschema.Draft202012Validator(json.loads((ROOT / "docs/schemas/ephemeris.json").read_text()))
    systems = set()
    for ephemeris in FIRST.ephemerides:
        payload = MessageBuilder("rover", EngineSettings()).ephemeris(ephemeris)
        schema.validate(json.loads(payload))
        message = msgspec.json.decode(payload, type=EphemerisMessage)
        orbit = message.glonass if message.sat[0] == "R" else message.kepler
        assert [getattr(orbit, name) for name in ephemeris._fields[2:]] == list(ephemeris[2:])
        assert message.healthy
        systems.add(message.sat[0])
    assert systems == set("GRECJ")


def test_the_nearest_of_a_files_ephemerides_is_current():
    def current_at(tow_s):
        orbits.see(Epoch(tow_s * 10**9, 2048 + 5, blank_observations(0)))
        return orbits.review()

    orbits = CurrentOrbits()
    day = [FIRST.ephemerides[0]._replace(week=5, toe_s=7200.0 * index) for index in range(12)]
    orbits.add([*day, last_week := day[1]._replace(week=4)])
    assert orbits.review() == [last_week]
    assert current_at(7000) == [day[1]]
    assert current_at(7001) == []
    assert current_at(11_000) == [day[2]]
    orbits.add([day[1], unhealthy := day[2]._replace(healthy=False)])
    assert orbits.review() == [unhealthy]
