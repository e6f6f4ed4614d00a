"""The live status page: one document with nothing from outside, and the JSON that it polls."""

import functools
from collections.abc import Iterable
from urllib.parse import parse_qsl

import msgspec

from unslip import web
from unslip.daemon.observe.health import Health
from unslip.daemon.observe.http import Response
from unslip.daemon.observe.status_page.history import History
from unslip.version import __version__

__all__ = ["History", "page", "status_json"]

_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


@functools.cache
def page() -> Response:
    """The answer to `GET /`."""
    styles, script = web.styles(__name__, "page.css"), web.script(__name__, "plots.js", "page.js")
    policy = (
        f"default-src 'none'; script-src {web.policy_source(script)}; style-src {web.policy_source(styles)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    html = web.asset(__name__, "page.html").format(icon=web.icon(), styles=styles, script=script)
    headers = {"Content-Type": "text/html; charset=utf-8", "Content-Security-Policy": policy}
    return Response(_HEADERS | headers, html.encode())


def status_json(receivers: Iterable[tuple[Health, History]], query: str = "") -> Response:
    """The answer to `GET /status.json?QUERY`: every receiver's health, and the history of the one asked for.

    Only the page reads it, so its shape may change with the page.
    """
    by_name = {health.receiver: (health, history) for health, history in receivers}
    wanted = dict(parse_qsl(query)).get("receiver")
    shown = wanted if wanted in by_name else next(iter(by_name), None)
    status = {
        "version": __version__,
        "receivers": [health for health, _ in by_name.values()],
        "shown": shown,
        "history": None if shown is None else by_name[shown][1].view(),
    }
    return Response(_HEADERS | {"Content-Type": "application/json"}, msgspec.json.encode(status))
