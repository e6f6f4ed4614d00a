import numpy as np
import pytest

from unslip.offline.evaluate import text
from unslip.offline.evaluate.options import read_setting
from unslip.offline.evaluate.rtklib import Solution
from unslip.offline.evaluate.scores import Fixes, Trial, judge, on_epochs
from unslip_drivers.errors import UserError

QUALITIES = {"F": 1, "f": 2, "s": 5}


def track(letters, east_m=0.0):
    """An epoch a second, with no solution at a space. RTKLIB's times are a little off the tags."""
    rows = np.array([row for row, letter in enumerate(letters) if letter != " "], int)
    baselines_m = np.zeros((len(letters), 3))
    baselines_m[:, 0] = east_m
    qualities = np.array([QUALITIES[letters[row]] for row in rows], int)
    return on_epochs(Solution(rows - 0.021, baselines_m[rows], qualities, None), np.arange(len(letters)))


def judged(*pairs):
    trials = [
        Trial("setting", *(track(one) if isinstance(one, str) else one for one in pair)) for pair in pairs
    ]
    return judge(trials, np.arange(float(len(trials[0].untouched.states))), [])


def test_outages_run_from_the_loss_to_the_next_fix_or_to_the_end():
    evaluation = judged(("sfFFf  FfF", "FFFFffffff"), ("          ", "ffFFFFFFFF"))
    assert (evaluation.epochs, evaluation.rover_epochs) == (20, 10)
    assert evaluation.untouched == Fixes(fixed=4, lost_fixes=2, longest_refix_s=3, median_refix_s=2)
    assert evaluation.repaired == Fixes(fixed=12, lost_fixes=1, longest_refix_s=6, median_refix_s=6)
    assert evaluation.settings[1].repaired == Fixes(8, 0, None, None)


def test_only_epochs_that_both_fix_can_disagree():
    evaluation = judged(("FFFf", track("FFfF", east_m=[0.09, 0.11, 5, 5])))
    assert (evaluation.both_fixed, evaluation.disagreeing) == (2, 1)
    assert "on 1 of the 2 epochs" in text.disagreement(evaluation)


@pytest.mark.parametrize(
    ("gains", "verdict", "words"),
    [
        (
            (30, 10, 0),
            "better",
            "Repair helped: 50.0% of the epochs were fixed untouched, and 56.7% repaired.",
        ),
        ((90, -5, 0), "mixed", "did not clearly help"),
        ((5, 5, -60), "mixed", "did not clearly help"),
        ((1, 0, -1), "same", "Repair did not help:"),
        ((-20,), "worse", "did not help, and did harm"),
    ],
)
def test_the_verdict_needs_most_settings_behind_it(gains, verdict, words):
    evaluation = judged(*((("F" * 100).ljust(200), ("F" * (100 + gain)).ljust(200)) for gain in gains))
    assert evaluation.verdict == verdict
    assert words in list(text.lines(evaluation))[-1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_the_users_options_are_kept_but_for_streams_output_and_a_live_base_position(tmp_path, encoding):
    lines = [
        "pos1-posmode  =kinematic # (0:single)",
        "# 15°",
        "inpstr2-path=me:secret@host/X",
        "out-solformat=nmea",
    ]
    (tmp_path / "my.conf").write_text("\r\n".join([*lines, "ant2-postype=rtcm"]), encoding)
    setting = read_setting(tmp_path / "my.conf")
    written = setting.text(base_states_position=True).decode().splitlines()
    assert {"pos1-posmode=kinematic", "out-solformat=enu", "ant2-postype=rinexhead"} <= set(written)
    assert not [line for line in written if "secret" in line or "nmea" in line]
    assert b"ant2-postype=single" in setting.text(base_states_position=False)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"pos1-posmode=single", "fixes nothing"),
        (b"[[receiver]]\n", "is it a file of"),
        (bytes(2 << 20), "too large"),
    ],
    ids=["single", "other", "large"],
)
def test_options_that_could_fix_nothing_are_refused(tmp_path, content, cause):
    (tmp_path / "my.conf").write_bytes(content)
    with pytest.raises(UserError, match=cause):
        read_setting(tmp_path / "my.conf")
