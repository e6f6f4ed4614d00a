import dataclasses
import json

import pytest

from tests.support.rover import Rover
from tests.support.streams import run
from unslip import EngineSettings, Epoch, Repairer, blank_observations
from unslip.messages.builder import MessageBuilder
from unslip.messages.thinning import Thinner


def kept_times_ms(times_ms, interval_s):
    thinner, blank = Thinner(), Repairer().process(Epoch(0, None, blank_observations(0)))
    results = (
        dataclasses.replace(blank, received=Epoch(ms * 10**6, None, blank_observations(0))) for ms in times_ms
    )
    return [r.received.tow_ns // 10**6 for r in results if thinner.thinned(r, interval_s)]


@pytest.mark.parametrize(
    ("times_ms", "interval_s", "kept_ms"),
    [
        (range(400, 2500, 200), 1, [400, 1000, 2000]),
        (range(392, 2500, 200), 1, [392, 992, 1992]),  # a receiver's clock that is early
        (range(900, 2100, 10), 1, [900, 1000, 2000]),
        ([0, 200, 1400, 1600, 2000], 1, [0, 1400, 2000]),
        ([604_799_000, 604_799_996, 196, 996], 1, [604_799_000, 604_799_996, 996]),
        ([9000, 2000, 2500, 3000], 1, [9000, 2000, 3000]),
        ([0, 1000, 2000], 0.2, [0, 1000, 2000]),
        ([0, 0, 10], 0, [0, 0, 10]),
    ],
)
def test_the_epochs_at_multiples_of_the_interval_are_kept(times_ms, interval_s, kept_ms):
    assert kept_times_ms(times_ms, interval_s) == kept_ms


@pytest.mark.parametrize("mode", ["repair", "flag"])
def test_what_happened_in_between_is_told(mode):
    rover, thinner, settings = Rover(slips_per_minute=200), Thinner(), EngineSettings(mode=mode)
    results = [dataclasses.replace(r, clock_step_s=0.001) for r in run(rover.epochs(101), mode=mode).results]
    builder = MessageBuilder("rover", settings)
    messages = [json.loads(builder.epoch(kept)) for r in results if (kept := thinner.thinned(r, 2))]
    assert len(messages) == 11
    assert rover.hidden_in_json(messages) == []
    assert sum(message["clock_step_s"] for message in messages) == pytest.approx(0.101)
    latest, news = {}, 0
    for signal in (s for message in messages for s in message["signals"] if s["phase_cycles"] is not None):
        key = signal["sat"], signal["signal"]
        arc, correction = latest.get(key, (None, None))
        assert (signal["state"] == "new_arc") == (signal["arc"] != arc)
        assert signal["state"] != "continuous" or signal["correction_cycles"] == correction
        news += key in latest and signal["state"] != "continuous"
        latest[key] = signal["arc"], signal["correction_cycles"]
    assert news > 10
