import json
import signal
import socket

from playwright.sync_api import expect

from tests.support.browser import PHONE, visit
from tests.support.daemon import Daemon
from unslip.demo.simulator import Scenario, simulate

HOSTILE = "<img src=x onerror=alert(1)>&amp;"


def tile(page, title):
    return page.locator(".tile", has=page.get_by_role("heading", name=title))


def test_the_page_follows_the_demo_and_notices_when_it_stops_answering(start_daemon, broker):
    demo = start_daemon("demo", "--speed", "5", "--mqtt", broker.url)
    with visit(demo.url) as seen:
        page = seen.page
        expect(page.locator("#state")).to_have_text("Live")
        expect(tile(page, "Input")).to_contain_text("Receiving")
        expect(tile(page, "Broker")).to_contain_text("Connected")
        expect(page.locator(".sky .satellite.repaired").first).to_be_visible()
        expect(page.locator("#timeline path.repaired")).to_be_visible()
        expect(page.locator("#cases")).to_contain_text("repaired")
        for part in (tile(page, "Epochs"), tile(page, "Repaired"), page.locator("#cases tbody tr").first):
            expect(part).not_to_have_text(part.text_content())
        broker.kill()
        expect(tile(page, "Broker")).to_contain_text("Down")
        assert seen.errors == []

        demo.process.send_signal(signal.SIGSTOP)
        expect(page.locator("#state")).to_have_text("Unreachable")
        demo.process.send_signal(signal.SIGCONT)
        expect(page.locator("#state")).to_have_text("Live")

        assert {url.removeprefix(demo.url).partition("?")[0] for url in seen.requests} == {
            "/",
            "/status.json",
        }
        page.evaluate(
            "document.body.append(Object.assign(document.createElement('script'), {text: 'ran = 1'}))"
        )
        assert page.evaluate("window.ran") is None  # the content security policy


def test_several_receivers_on_a_phone_with_no_orbits_and_hostile_text(
    start_daemon, broker, cleanup, tmp_path
):
    log = tmp_path / f"{HOSTILE}.ubx"
    log.write_bytes(b"".join(step.ubx for step in simulate(Scenario(broadcast=False, interval_s=1), 600)))
    refusing = cleanup(socket.socket())
    refusing.bind(("127.0.0.1", 0))
    inputs = {"rover": str(log), "base": f"tcp://127.0.0.1:{refusing.getsockname()[1]}"}
    config = tmp_path / "unslip.toml"
    config.write_text(
        "".join(f'[[receiver]]\nname = "{k}"\ninput = {json.dumps(v)}\n' for k, v in inputs.items())
    )
    daemon = start_daemon("run", config, "--mqtt", broker.url)
    with visit(daemon.url, PHONE, color_scheme="dark") as seen:
        page = seen.page
        expect(page.locator("#sky .strength")).to_be_visible()
        expect(page.locator("#sky")).to_contain_text("A sky plot needs broadcast orbits")
        expect(tile(page, "Input")).to_contain_text(HOSTILE)
        assert not seen.scrolls_sideways()
        page.get_by_role("button", name="base").click()
        expect(tile(page, "Input")).to_contain_text("refused")
        expect(page.locator("#timeline")).to_have_text("No carrier phase yet.")
        page.reload()
        expect(page.locator("#subject")).to_contain_text("base")
    assert seen.errors == []


def test_a_first_start_says_that_it_is_compiling(broker, tmp_path):
    empty_cache = {"UNSLIP_CACHE_DIR": str(tmp_path / "cache")}
    with Daemon("demo", "--mqtt", broker.url, env=empty_cache) as demo, visit(demo.url) as seen:
        expect(seen.page.locator("#state")).to_have_text("Compiling")
        expect(seen.page.get_by_role("alert")).to_contain_text("compiling its kernels")
        demo.stop()
