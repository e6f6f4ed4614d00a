"""Lock times, for decisions that are written out by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.rtklib_rules import VERSIONS, judge, phases_used
from tests.support.streams import Cell, block, decoded, epochs_of, msm, rawx
from unslip.engine.core.announce import Announcer
from unslip.engine.core.commit import DECISION
from unslip_drivers.formats.locks import LockCap

SIG_IDS = {"2L": 3, "2S": 4}
MSM_IDS = {"2W": 10, "2L": 16, "2S": 15}


def frame(kind, second, words):
    """A word is a signal and its marks: ! new arc, ~ noisy, ? withheld, h half cycle open."""
    if kind == "rawx":
        return rawx(second, [block(sig=SIG_IDS[w[:2]], stdev=9 if "~" in w else 2) for w in words])
    return msm(1077, 1000 * second, [Cell(signal=MSM_IDS[w[:2]]) for w in words])


def announced(kind, script, rtklib="any", cap=None):
    """The stream, each epoch's lock times, and the arc of each phase. Epochs are a second apart."""
    announcer, starts, arcs, stream, locks_s = Announcer(rtklib), {}, {}, b"", []
    for second, epoch in enumerate(script):
        words = epoch.split() if kind == "rawx" else sorted(epoch.split(), key=lambda w: MSM_IDS[w[:2]])
        [message] = [item for item in decoded(frame(kind, second, words)) if hasattr(item, "patched")]
        decisions = np.zeros(len(words), DECISION)
        for word, decision in zip(words, decisions, strict=True):
            if "!" in word or word[:2] not in starts:
                starts[word[:2]] = second, "h" in word
            start, decision["half_cycle_open"] = starts[word[:2]]
            decision["arc"], decision["arc_age_s"] = start + 1, second - start
            decision["withheld"], arcs[1000 * second, word[:2]] = "?" in word, start
        announcer.announce(message.observations, decisions)
        if cap:
            cap.apply(second * 10**9, message.observations, decisions)
        stream += message.patched(decisions)
        locks_s += decisions["lock_s"].tolist()
    return stream, locks_s, lambda phase: arcs[phase.tow_ms, phase.signal]


@pytest.mark.parametrize(
    ("rtklib", "locks_s"),
    [("any", [0, 0, 1, 2, 0, 1, 2]), ("2.5", [0, 0, 1, 2, 3, 4, 5]), ("2.4.3", [0, 0, 0, 1, 0, 1, 2])],
)
def test_a_break_on_a_noisy_phase(rtklib, locks_s):
    assert announced("rawx", ["2L", "2L!~", "2L~", "2L?", "2L", "2L~", "2L"], rtklib)[1] == locks_s


@pytest.mark.parametrize(("holds", "locks_s"), [(False, [0, 1, 2, 0, 1]), (True, [0, 0, 1, 0, 1])])
def test_a_readers_own_break_on_a_noisy_phase(holds, locks_s):
    cap = LockCap(all_due=True, noisiest_sigma_cycles=0.0201, holds=holds)
    assert announced("rawx", ["2L~", "2L~", "2L?", "2L", "2L~"], "2.5", cap)[1] == locks_s


@pytest.mark.parametrize(("rtklib", "on_return_s"), [("any", 0), ("2.5", 0), ("2.4.3", 3)])
def test_a_code_that_takes_its_band_back_is_announced(rtklib, on_return_s):
    assert announced("rawx", ["2L", "2L", "2S", "2L"], rtklib)[1] == [0, 1, 0, on_return_s]


def test_a_code_that_was_only_withheld_displaces_none():
    assert announced("rawx", ["2L", "2S?", "2L"])[1][-1] == 2


@pytest.mark.parametrize("kind", ["rawx", "msm"])
def test_two_codes_side_by_side_cost_no_break(kind):
    assert announced(kind, ["2S 2L", "2S 2L?", "2S? 2L", "2S 2L"])[1] == [0, 0, 1, 1, 2, 2, 3, 3]


def test_rinex_has_a_column_for_each_code():
    announcer, locks_s = Announcer("any"), []
    for second, sig in enumerate((3, 4, 3)):
        [epoch] = epochs_of(rawx(second, [block(sig=sig)]))
        epoch.observations[["phase_sigma_cycles", "lock_min_s"]] = np.nan
        decisions = np.zeros(1, DECISION)
        decisions["arc"], decisions["arc_age_s"] = 1, second * (sig == 3)
        announcer.announce(epoch.observations, decisions)
        locks_s += decisions["lock_s"].tolist()
    assert locks_s == [0, 0, 2]


def test_243_sees_a_half_open_break_in_msm_on_the_first_phase_that_it_gets():
    stream, _, _ = announced("msm", ["2L", "2L", "2L!h", "2L"])
    used = [(phase.tow_ms, phase.slipped) for phase in phases_used(stream, "2.4.3")]
    assert used == [(0, True), (1000, False), (3000, True)]


@pytest.mark.parametrize(("kind", "signals"), [("rawx", list(SIG_IDS)), ("msm", list(MSM_IDS))])
@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(data=st.data())
def test_neither_version_misses_a_change_of_ambiguity(kind, signals, data):
    word = st.tuples(st.sampled_from(signals), st.sampled_from(["", "", "!", "~", "!~", "?", "!h", "!?"]))
    epoch = st.lists(word, min_size=1, unique_by=lambda w: w[0]).map(lambda ws: " ".join(map("".join, ws)))
    stream, _, arc_of = announced(kind, data.draw(st.lists(epoch, min_size=4, max_size=12)))
    for version in VERSIONS:
        assert judge(phases_used(stream, version), arc_of)[1] == []
