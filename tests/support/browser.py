"""Chromium, with what a page asks for and complains about written down."""

from contextlib import contextmanager
from dataclasses import dataclass, field

from playwright.sync_api import Page, expect, sync_playwright

from tests.support.needs import program

DESKTOP = {"viewport": {"width": 1280, "height": 900}}
PHONE = {"viewport": {"width": 375, "height": 740}, "is_mobile": True, "has_touch": True}
DEADLINE_MS = 60_000
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@dataclass
class Visit:
    page: Page
    requests: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def scrolls_sideways(self):
        return self.page.evaluate("document.documentElement.scrollWidth") > self.page.viewport_size["width"]

    def cut_off(self):
        """The text of whatever reaches past the screen's sides, or out of its cell."""
        return self.page.evaluate(
            """width => [...document.querySelectorAll("body *")].filter((node) => {
                const { left, right } = node.getBoundingClientRect();
                const overflows = node.matches("th, td") && node.scrollWidth > node.clientWidth + 1;
                return left < -1 || right > width + 1 || overflows;
            }).map((node) => node.textContent)""",
            self.page.viewport_size["width"],
        )


@contextmanager
def visit(url, device=DESKTOP, **options):
    """Playwright runs an event loop of its own, so it lives no longer than one visit."""
    expect.set_options(timeout=DEADLINE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)
        try:
            seen = Visit(browser.new_page(**device, **options))
            page = seen.page
            page.set_default_timeout(DEADLINE_MS)
            page.on(
                "request", lambda one: one.url.startswith(("data:", "blob:")) or seen.requests.append(one.url)
            )
            page.on("console", lambda line: line.type == "error" and seen.errors.append(line.text))
            page.on("pageerror", lambda error: seen.errors.append(str(error)))
            page.goto(url)
            yield seen
        finally:
            browser.close()
