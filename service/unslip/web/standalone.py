"""A page with its data, plotly and our scripts in one file that asks for nothing else."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec
from plotly.offline import get_plotlyjs

from unslip import web


def render(package: str, content: Mapping[str, Any], *scripts: str) -> bytes:
    """Fill the package's page.html, which is styled by its page.css."""
    plotly = get_plotlyjs()
    script = web.asset(__package__, "plotting.js") + web.script(package, *scripts)
    # Plotly writes style rules as it runs, and draws a heat map into a data URL.
    policy = (
        f"default-src 'none'; script-src {web.policy_source(plotly)} {web.policy_source(script)}; "
        "style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'"
    )
    page = web.asset(package, "page.html").format(
        policy=policy,
        icon=web.icon(),
        styles=web.styles(package, "page.css"),
        data=packed(msgspec.json.encode(content)),
        plotly=plotly,
        script=script,
    )
    return page.encode()


def packed(data: bytes) -> str:
    """Compressed, and in letters that can stand anywhere in a page."""
    return base64.b64encode(zlib.compress(data)).decode()
