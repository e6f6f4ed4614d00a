from tests.support.firefox import firefox
from unslip.demo.simulator import Scenario, simulate
from unslip.engine.core.tracks import ALARMS
from unslip.engine.settings import EngineSettings
from unslip.offline.report import report_log
from unslip.web.breaks import DETECTORS


def test_every_detector_has_its_plain_words():
    assert set(ALARMS) <= set(DETECTORS)


def test_both_work_in_firefox(start_daemon, broker, tmp_path):
    log = tmp_path / "rover.ubx"
    log.write_bytes(b"".join(step.ubx for step in simulate(Scenario(slips_per_minute=60), 200)))
    report_log(log, tmp_path / "report.html", EngineSettings())
    demo = start_daemon("demo", "--speed", "3", "--mqtt", broker.url)
    with firefox(tmp_path) as browser:
        for url in (demo.url, (tmp_path / "report.html").as_uri()):
            browser.open(url)
            sat = browser.wait_for(
                "one = document.querySelector('#ranking button'), one.click(), one.dataset.sat"
            )
            browser.wait_for(f"document.querySelector('#levels .title').textContent.startsWith('{sat}')")
            assert (
                browser.evaluate("document.querySelector('#levels .marker').getBoundingClientRect().width")
                > 2
            )
            assert browser.evaluate("document.querySelector('#breaks td.sat').textContent") == sat
    assert browser.errors == []
