import pickle

import pytest

from tests.support.results import result
from unslip.daemon.observe.status_page import History
from unslip.daemon.observe.status_page.history import COLUMNS, LATEST_CASES
from unslip.engine.result import Case
from unslip.web.timeline import MARKS


def history_of(results):
    history = History()
    for one in results:
        history.add(one)
    return history


def rows(history):
    return {
        row["sat"]: [
            (column, MARKS[mark]) for column, mark in zip(row["runs"][::2], row["runs"][1::2], strict=True)
        ]
        for row in history.view()["timeline"]["rows"]
    }


def test_a_second_shows_the_gravest_of_its_epochs():
    events = {0: "new_arc", 23: "pending", 24: "repaired", 41: "repaired", 47: "new_arc", 55: "pending"}
    history = History()
    for index in range(70):
        rising = {"E11": "continuous"} if index >= 30 else {}
        history.add(result(index / 10, {**rising, "G07": events.get(index, "continuous"), "R01": "no_phase"}))
        history.view()  # looking at a second that is not over must not freeze it
    gravest = ["new_arc", "continuous", "repaired", "continuous", "new_arc", "pending", "continuous"]
    assert rows(history) == {"G07": list(enumerate(gravest)), "E11": [(0, "no_phase"), (3, "continuous")]}
    assert history.view()["rate_hz"] == pytest.approx(10)


def test_time_runs_forward_through_a_rollover_a_pause_and_a_step_back():
    history = history_of(result(tow_s, {"G07": "continuous"}) for tow_s in (604_799, 0, 1, 41, 20, 21))
    assert history.view()["timeline"]["ages_s"] == [44, 43, 42, 2, 1, 0]


def test_epochs_with_no_satellites_can_be_shown():
    assert History().view() is None
    view = history_of([result(0, {})]).view()
    assert (view["satellites"], view["timeline"]["rows"], view["rate_hz"]) == ([], [], None)


def test_only_satellites_with_an_orbit_have_a_place_in_the_sky():
    one = result(
        0, {"G07": "continuous", "E11": "no_phase"}, azimuth_deg=270, elevation_deg=[30, float("nan")]
    )
    placed, unplaced = history_of([one]).view()["satellites"]
    assert (placed["sat"], placed["azimuth_deg"], placed["elevation_deg"]) == ("G07", 270, 30)
    assert "elevation_deg" not in unplaced
    assert not unplaced["signals"][0]["has_phase"]


@pytest.mark.parametrize("interval_s", [0.0, 1.0])
def test_it_stays_bounded_and_counts_every_case(interval_s):
    def after(epochs):
        cases = [Case("G07", outcome, 0, 0.0, (), None, ()) for outcome in ("flagged", "no_slip")]
        return history_of(result(n * interval_s, {"G07": "new_arc"}, cases=cases) for n in range(epochs))

    history = after(20_000)
    assert len(pickle.dumps(history)) < 30_000
    view = history.view()
    assert len(view["timeline"]["ages_s"]) == COLUMNS
    assert view["outcomes"] == {"flagged": 20_000, "no_slip": 20_000}
    assert [row["case"].outcome for row in view["cases"]] == ["flagged"] * LATEST_CASES
    assert view["cases"][0]["tow_s"] == 19_999 * interval_s
