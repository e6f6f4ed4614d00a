import json
import re
import shlex
import shutil
import subprocess
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, visit
from tests.support.daemon import unslip
from tests.support.needs import ROOT, program, recording
from tests.support.results import result
from unslip.demo.simulator import Scenario, simulate
from unslip.engine.reasons import REASONS
from unslip.engine.result import Case, CaseSignal
from unslip.engine.settings import EngineSettings
from unslip.offline import report
from unslip.offline.repair import repair_log
from unslip.offline.report import report_log
from unslip.pipeline.output import Output

READY = "main[data-ready]"


def simulated_log(path, epochs=100):
    path.write_bytes(b"".join(step.ubx for step in simulate(Scenario(), epochs)))
    return path


def column(page, name):
    return page.locator(f"#breaks td.{name}").all_inner_texts()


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


# Reads each marker's place off the axes, as a reader would: the signal, the time of day, and the cycles.
READ_MARKERS = """() => {
    const middle = (node) => { const box = node.getBoundingClientRect(); return [box.x + box.width / 2, box.y + box.height / 2]; };
    const scale = (ticks, at) => ticks[0][1] + (at - ticks[0][0]) * (ticks.at(-1)[1] - ticks[0][1]) / (ticks.at(-1)[0] - ticks[0][0]);
    const seconds = (text) => [3600, 60, 1].reduce((all, unit, index) => all + unit * (text.split(":")[index] ?? 0), 0);
    const times = [...document.querySelectorAll("#levels .time")].map((node) => [middle(node)[0], seconds(node.textContent)]);
    return [...document.querySelectorAll("#levels .marker:is(.repaired, .bridged, .undone)")].map((marker) => {
        const panel = marker.closest(".panel"), [x, y] = middle(marker);
        const sizes = [...panel.querySelectorAll(".value")].map((node) => [middle(node.previousSibling)[1], Number(node.textContent.replace("\u2212", "-"))]);
        const ticks = sizes.filter(([, size]) => !isNaN(size)).map(([at, size]) => [at, Math.asinh(4 * size)]);
        return [panel.querySelector(".title").textContent.slice(0, 6), scale(times, x), Math.sinh(scale(ticks, y)) / 4, marker.textContent];
    });
}"""  # noqa: E501


def clock(tow_s):
    return (datetime.min + timedelta(milliseconds=round(tow_s * 1000))).time().isoformat("milliseconds")


def kind(slip):
    no_jump = slip["outcome"] == "repaired" and not any(one["fixed_cycles"] for one in slip["signals"])
    return "bridged" if no_jump else slip["outcome"]


def test_every_repair_is_drawn_at_the_time_and_size_of_its_event(trees):
    url, slips = trees
    events = sorted(
        (f"{slip['sat']} {one['signal']}", slip["tow_s"], one["fixed_cycles"])
        for slip in slips
        for one in slip["signals"]
        if slip["outcome"] == "repaired"
    )
    with visit(url, timezone_id="Asia/Kolkata") as seen:  # GPS time, in any time zone
        page, drawn = seen.page, []
        page.wait_for_selector(READY)
        for name in ("repaired", "bridged", "flagged"):
            expect(page.locator(f"#tiles .key.{name}")).to_have_text(f"{Counter(map(kind, slips))[name]:,}")
        assert page.locator("#timeline .marker:is(.repaired, .bridged, .undone)").count() == len(events)
        assert {label[0] for label in page.locator("#timeline .label").all_text_contents()} >= set("GREC")
        for sat in sorted({slip["sat"] for slip in slips}):
            page.get_by_label("Satellite", exact=True).select_option(sat)
            drawn += page.evaluate(READ_MARKERS)
    assert len(events) > 100
    for (name, time_s, cycles, hover), (signal, tow_s, fixed_cycles) in zip(
        sorted(drawn), events, strict=True
    ):
        assert (name, hover[:12]) == (signal, clock(tow_s))
        assert time_s == pytest.approx(tow_s % 86_400, abs=0.2)
        assert cycles == pytest.approx(fixed_cycles, rel=0.2, abs=0.02)
    assert (seen.requests, seen.errors) == ([url], [])


def test_a_reader_goes_from_the_plots_to_the_table_and_back(trees):
    url, slips = trees
    with visit(url) as seen:
        page = seen.page
        page.wait_for_selector(READY)
        chosen, ticks = page.locator("#breaks [aria-current=true]"), page.locator("#timeline .time")
        whole = ticks.all_text_contents()
        expect(page.locator("#shown")).to_have_text(f"1\N{EN DASH}15 of {len(slips):,}")
        first = sorted(slips, key=lambda slip: (slip["seq"], slip["sat"]))[:15]
        assert [why.splitlines()[0] for why in column(page, "why")] == [REASONS[s["reason"]] for s in first]
        assert not re.search(r"\bcases?\b|tecr|retracted", page.locator("main").inner_text(), re.IGNORECASE)

        page.get_by_role("button", name="Satellite", exact=True).click()
        page.get_by_role("button", name="Satellite", exact=True).click()
        page.get_by_role("button", name="Next page").click()
        assert column(page, "sat") == sorted((slip["sat"] for slip in slips), reverse=True)[15:30]
        sat = column(page, "sat")[0]
        page.locator("#breaks td button").first.press("Enter")
        expect(page.locator("#levels .title").first).to_contain_text(sat)
        expect(page.locator("#levels .ring").first).to_be_in_viewport()
        expect(page.locator("#timeline .ring")).to_have_count(1)
        assert ticks.all_text_contents() != whole
        page.get_by_role("button", name="Whole log").first.press("Enter")
        assert ticks.all_text_contents() == whole

        worst = Counter(slip["sat"] for slip in slips if slip["outcome"] != "repaired")
        sat = page.locator("#ranking strong").first.inner_text()
        assert worst[sat] == max(worst.values())
        page.locator("#ranking button").first.press("Enter")
        assert set(column(page, "sat")) == {sat}
        marker = page.locator("#levels .marker").last
        time = marker.text_content()[:12]
        marker.click(force=True)
        expect(page.locator("#chosen")).to_contain_text(time)
        page.get_by_role("button", name="Show in the table").press("Enter")
        expect(chosen.get_by_role("button", name=time)).to_be_focused()
        expect(chosen).to_be_in_viewport()

        page.locator("#levels").hover(position={"x": 500, "y": 60})
        expect(page.locator("#readout")).to_contain_text("in cycles")
        page.mouse.down()
        page.locator("#levels").hover(position={"x": 600, "y": 60}, force=True)
        page.mouse.up()
        assert ticks.all_text_contents() != whole
        page.locator("summary", has_text="An independent check").press("Enter")
        expect(page.locator("#residuals .title").first).to_contain_text(sat)

        page.set_viewport_size(PHONE["viewport"])
        expect(page.locator("#levels svg")).to_have_attribute("viewBox", re.compile("0 0 3"))
        chosen.scroll_into_view_if_needed()
        for cell in ("sat", "why"):
            expect(chosen.locator(f".{cell}")).to_be_in_viewport(ratio=0.99)
        assert seen.cut_off() == []
    assert seen.errors == []


def test_it_prints_whole_and_on_white_from_dark_mode(trees, tmp_path):
    with visit(trees[0], color_scheme="dark") as seen:
        seen.page.wait_for_selector(READY)
        satellites = seen.page.locator("#timeline .label").all_text_contents()
        seen.page.pdf(
            path=tmp_path / "report.pdf", format="A4", margin=dict.fromkeys(("left", "right"), "1cm")
        )
    text = subprocess.check_output([program("pdftotext"), tmp_path / "report.pdf", "-"], text=True)
    (sheet,) = (sheet for sheet in text.split("\f") if "Arcs and breaks" in sheet)
    assert {*satellites, "withheld", "bridged"} <= set(sheet.split())
    assert len(re.findall(r"^13:5\d(:00)?$", sheet, re.MULTILINE)) >= 6  # both time axes
    number = str(text.split("\f").index(sheet) + 1)
    picture = subprocess.check_output(
        [program("pdftoppm"), "-r", "96", "-f", number, "-l", number, tmp_path / "report.pdf"]
    )
    pixels = np.frombuffer(picture.split(b"\n", 3)[3], np.uint8).reshape(-1, 3).astype(int)
    assert np.median(pixels) == 255
    for light_colour in ("17212b", "0b6bcb", "d95f02"):  # of text, repairs and flags
        assert (np.abs(pixels - list(bytes.fromhex(light_colour))).max(axis=1) < 8).sum() > 50


def test_a_withdrawn_repair_is_not_drawn_as_a_repair(kernels, tmp_path, monkeypatch):
    made = {
        3: Case("G01", "repaired", 3, 0.0, (), 1.0, (CaseSignal("1C", 2.0, 2.0),), "whole_cycles"),
        5: Case("G01", "repaired", 5, 0.0, (), 1.0, (CaseSignal("1C", 1.0, 1.0),), "whole_cycles"),
        6: Case("G01", "retracted", 5, 0.0, (), None, (CaseSignal("1C", None, None),), "contradicted"),
    }
    results = [
        replace(result(s, {"G01": "continuous"}, cases=[made[s]] if s in made else []), seq=s)
        for s in range(9)
    ]
    monkeypatch.setattr(report, "read_outputs", lambda *_, **__: (Output(result=one) for one in results))
    report_log(simulated_log(tmp_path / "log", 1), tmp_path / "report.html", EngineSettings())
    with visit((tmp_path / "report.html").as_uri()) as seen:
        seen.page.wait_for_selector(READY)
        assert column(seen.page, "outcome") == ["Repaired", "Repaired, later withdrawn", "Repair withdrawn"]
        for plot in ("timeline", "levels"):
            kinds = seen.page.locator(f"#{plot} .marker").evaluate_all(
                "all => all.map(one => one.classList[1])"
            )
            assert kinds == ["repaired", "undone", "retracted"]


def test_a_clean_log_says_so_and_a_hostile_name_stays_text_on_a_dark_phone(kernels, tmp_path):
    name = "<img src=x onerror=alert(1)>{data}&amp;<!--<script>" + "x" * 80
    report_log(simulated_log(tmp_path / name), tmp_path / "report.html", EngineSettings(mode="observe"))
    with visit((tmp_path / "report.html").as_uri(), PHONE, color_scheme="dark") as seen:
        seen.page.wait_for_selector(READY)
        assert seen.page.locator("h1").inner_text() == name
        expect(seen.page.locator("#finding")).to_have_text("No slips found in 20 s.")
        expect(seen.page.locator("#notices")).to_contain_text("goes on unchanged")
        assert seen.cut_off() == []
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
