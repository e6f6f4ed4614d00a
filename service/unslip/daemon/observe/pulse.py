"""When things last happened to a receiver. Totals alone cannot tell a past trouble from a present one."""

import time
from typing import Literal, NamedTuple, TypeAlias

MOST_NOTICES = 8
_NOTICE_S = 60.0

Happening: TypeAlias = Literal["link", "bytes", "messages", "losses", "failures"]


class DatedNotice(NamedTuple):
    text: str
    age_s: float
    is_current: bool


class Pulse:
    def __init__(self) -> None:
        self._totals: dict[Happening, int] = {}
        self._times_s: dict[Happening, float] = {}
        self._notices: dict[
            str, tuple[float, int]
        ] = {}  # when each was last given, and the epochs until then

    def see(self, totals: dict[Happening, int]) -> None:
        """Note which of these counts have grown."""
        for name, total in totals.items():
            if total > self._totals.get(name, 0):
                self._times_s[name] = time.monotonic()
        self._totals |= totals

    def ages_s(self) -> dict[Happening, float]:
        """What never happened is left out."""
        now_s = time.monotonic()
        return {name: now_s - time_s for name, time_s in self._times_s.items()}

    def notice(self, text: str, epochs: int) -> bool:
        """Whether it is news."""
        is_new = self._notices.pop(text, None) is None
        self._notices[text] = time.monotonic(), epochs
        if len(self._notices) > MOST_NOTICES:
            del self._notices[next(iter(self._notices))]
        return is_new

    def notices(self, epochs: int) -> tuple[DatedNotice, ...]:
        """One stands while no epoch follows it. The first epoch answers those before it; others fade."""
        now_s = time.monotonic()
        return tuple(
            DatedNotice(text, now_s - time_s, then == epochs or (then > 0 and now_s - time_s < _NOTICE_S))
            for text, (time_s, then) in self._notices.items()
        )
