"""Tell when a file's name promises another format than it gets."""

import re
from collections.abc import Mapping
from pathlib import Path

TITLES = {"ubx": "UBX", "rtcm3": "RTCM 3", "rinex": "RINEX"}
_ENDINGS = {"ubx": "ubx", "rtcm3": "rtcm3?|rtc|rt3", "rinex": r"obs|rnx|rinex|crx|\d\d[od]"}
_PROTOCOLS = {"ubx": "ubx", "rtcm3": "rtcm", "rinex": "rinex"}


def misnaming(path: Path, chosen: str, frames: Mapping[str, int]) -> tuple[str, str] | None:
    """The format that the name promises, and the one written. `frames` counts the input's, by protocol."""
    written = [chosen] if chosen in TITLES else [name for name in TITLES if frames.get(_PROTOCOLS[name])]
    for promised, ending in _ENDINGS.items():
        if re.search(rf"\.({ending})(\.(gz|bz2|xz|zip|Z))?$", path.name, re.IGNORECASE):
            return (promised, written[0]) if written and promised not in written else None
    return None
