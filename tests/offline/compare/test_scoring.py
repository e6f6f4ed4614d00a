import numpy as np
import pytest

from unslip.engine.core.tracks import CONTINUOUS, NEW_ARC, NO_PHASE, PENDING, REPAIRED
from unslip.offline.compare.injection import SHARE
from unslip.offline.compare.scoring import count_additions, count_outcomes
from unslip.offline.compare.trial import Run

STATES = {".": CONTINUOUS, "|": NEW_ARC, "?": PENDING, " ": NO_PHASE}


def run(*stories):
    """A character for each epoch of each signal. A digit takes that many cycles off."""
    stories = [story.ljust(20, ".") for story in stories]
    states = np.array([[STATES.get(mark, REPAIRED) for mark in story] for story in stories], np.int8)
    steps = np.array([[-int(mark) if mark.isdigit() else 0 for mark in story] for story in stories], float)
    return Run(states.T, steps.T.cumsum(axis=0), np.zeros(20))


def outcome(*stories, unscored=()):
    """Of a slip of 3 cycles on each signal, in the third epoch."""
    columns = range(len(stories))
    shares = np.array([(0, 2, 0, column, 3, column not in unscored) for column in columns], SHARE)
    offsets_cycles = np.repeat(3.0 * (np.arange(20) >= 2)[:, None], len(stories), axis=1)
    counts = count_outcomes(shares, offsets_cycles, run(*stories), run(*["|"] * len(stories)))
    assert counts.sum() == 1
    return ("repaired", "flagged", "missed", "wrong")[counts.argmax()]


@pytest.mark.parametrize(
    ("story", "expected"),
    [
        ("|.3", "repaired"),
        ("|.???3", "repaired"),
        ("|?3", "repaired"),
        ("|.3..........|", "repaired"),
        ("|.|", "flagged"),
        ("|.??|", "flagged"),
        ("|.3.........|", "flagged"),
        ("|.???????????3", "flagged"),
        ("|..", "missed"),
        ("|..|", "missed"),
        ("|..3", "missed"),
        ("|.2", "wrong"),
        ("|.3..1", "wrong"),
    ],
)
def test_one_signal(story, expected):
    assert outcome(story) == expected


def test_a_slip_takes_the_worst_outcome_of_its_signals():
    assert outcome("|.3", "|.|") == "flagged"
    assert outcome("|..", "|.|") == "missed"
    assert outcome("|..", "|.1") == "wrong"


def test_a_poorly_tracked_signal_counts_only_if_it_hides_an_error():
    assert outcome("|.3", "|.|", unscored=[1]) == "repaired"
    assert outcome("|.3", "|.2", unscored=[1]) == "wrong"


def test_additions_leave_out_what_the_receiver_announced():
    announced = run("|....|.. |").states == NEW_ARC
    published, noisy = run("|.|.1?|. 2..?.||"), np.zeros_like(announced)
    assert count_additions(published, announced, noisy) == (16, 3, 1)
    assert count_additions(published, announced, ~noisy) == (16, 2, 1)
