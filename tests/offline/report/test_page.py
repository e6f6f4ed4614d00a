import json
import re
import shlex
import shutil
from collections import Counter

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, visit
from tests.support.daemon import unslip
from tests.support.needs import ROOT, recording
from unslip.demo.simulator import Scenario, simulate
from unslip.engine.settings import EngineSettings
from unslip.offline.repair import repair_log
from unslip.offline.report import report_log

READY = "main[data-ready]"


def simulated_log(path, epochs=100):
    path.write_bytes(b"".join(step.ubx for step in simulate(Scenario(), epochs)))
    return path


def column(page, number):
    return page.locator(f"#cases td:nth-child({number})").all_inner_texts()


@pytest.fixture(scope="module")
def trees(kernels, tmp_path_factory):
    """The manual's example, run on a walk under trees: the report's URL, and the slips that repair lists."""
    folder = tmp_path_factory.mktemp("trees")
    for role in ("rover", "base"):
        shutil.copyfile(recording(f"ubx/f9p_trees_{role}.ubx"), folder / f"{role}.ubx")
    example = re.search(
        r"^unslip (report .*--nav.*)", (ROOT / "docs/guides/report.md").read_text(), re.MULTILINE
    )[1]
    done = unslip(*shlex.split(example), cwd=folder)
    assert (done.returncode, done.stderr) == (0, "Wrote report.html\n")
    events = folder / "slips.jsonl"
    repair_log(
        folder / "rover.ubx", folder / "out.ubx", EngineSettings(), nav=[folder / "base.ubx"], events=events
    )
    return (folder / "report.html").as_uri(), [json.loads(line) for line in events.read_text().splitlines()]


def test_a_reader_picks_a_satellite_zooms_and_sorts_the_cases(trees):
    url, slips = trees
    outcomes = Counter(slip["outcome"] for slip in slips)
    with visit(url, timezone_id="Asia/Kolkata") as seen:
        page = seen.page
        page.wait_for_selector(READY)
        for outcome in ("repaired", "flagged"):
            expect(page.locator(f"#tiles .key.{outcome}")).to_have_text(f"{outcomes[outcome]:,}")
        expect(page.locator("#timeline .xtick").first).to_have_text("13:52:00")  # GPS time, in any time zone
        expect(page.locator("#arc-counts .bars .point").first).to_be_visible()

        panels = page.locator("#residuals .annotation-text")
        page.get_by_label("Satellite", exact=True).select_option("E26")
        expect(panels).to_have_text(["E26 1C", "E26 7Q"])
        expect(page.locator("#residuals .js-line").first).to_be_visible()

        page.locator("#timeline").scroll_into_view_if_needed()
        label = page.locator("#timeline .ytick", has_text="G15").bounding_box()
        row_y = label["y"] + label["height"] / 2 - 2
        page.mouse.move(400, row_y)
        expect(page.locator("#timeline .hovertext")).to_contain_text("G15")
        page.mouse.click(400, row_y)
        expect(panels).to_have_text(["G15 1C", "G15 2L"])

        page.locator("#residuals").hover(position={"x": 500, "y": 60})
        page.mouse.down()
        page.locator("#residuals").hover(position={"x": 600, "y": 60}, force=True)
        page.mouse.up()
        expect(page.locator("#timeline .xtick").first).to_contain_text("13:5")
        expect(page.locator("#timeline .xtick").first).not_to_have_text("13:52:00")
        page.get_by_role("button", name="Whole log").click()
        expect(page.locator("#timeline .xtick").first).to_have_text("13:52:00")

        expect(page.locator("#case-range")).to_have_text(f"1\N{EN DASH}15 of {len(slips):,}")
        sats = sorted(slip["sat"] for slip in slips)
        page.get_by_role("button", name="Satellite").click()
        assert column(page, 2) == sats[:15]
        page.get_by_role("button", name="Satellite").click()
        page.get_by_role("button", name="Next page").click()
        assert column(page, 2) == sats[::-1][15:30]
        page.get_by_label("Outcome").select_option("repaired")
        page.get_by_role("button", name="Jump").dblclick()
        largest, sat = max(
            (abs(signal["fixed_cycles"]), slip["sat"])
            for slip in slips
            if slip["outcome"] == "repaired"
            for signal in slip["signals"]
        )
        assert f"{largest:.10g}" in column(page, 4)[0]
        page.locator("#cases td").first.click()
        expect(panels.first).to_contain_text(sat)
        expect(page.get_by_role("button", name="Whole log")).to_be_visible()
    assert (seen.requests, seen.errors) == ([url], [])


def test_a_hostile_name_stays_text_and_the_page_fits_a_dark_phone(kernels, tmp_path):
    name = "<img src=x onerror=alert(1)>{data}&amp;<!--<script>" + "x" * 80
    report_log(simulated_log(tmp_path / name, epochs=1), tmp_path / "report.html", EngineSettings())
    with visit((tmp_path / "report.html").as_uri(), PHONE, color_scheme="dark") as seen:
        seen.page.wait_for_selector(READY)
        assert seen.page.locator("h1").inner_text() == name
        expect(seen.page.locator("#case-range")).to_have_text("No cases")
        assert not seen.scrolls_sideways()
    assert (len(seen.requests), seen.errors) == (1, [])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.ubx -o report.html", "absent.ubx"),
        ("nmea.log -o report.html", "no carrier phase"),
        ("rover.ubx -o rover.ubx", "same file"),
        ("rover.ubx -o absent/report.html", "cannot write"),
        ("rover.ubx -o report.html --method triple", "cannot report on"),
        ("rover.ubx -o report.html --max-gap-s -1", "--max-gap-s"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(kernels, tmp_path, arguments, cause):
    simulated_log(tmp_path / "rover.ubx")
    (tmp_path / "nmea.log").write_bytes(b"$GNTXT,01,01,02,ANTSTATUS=OK*25\r\n" * 20)
    (tmp_path / "report.html").write_text("an earlier report")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = unslip("report", *arguments.split(), cwd=tmp_path)
    assert done.returncode != 0
    (line,) = done.stderr.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
