"""A bounded sample of a log: all of a short one, and evenly spaced stretches of a long one."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from unslip.pipeline.aiding import Aid, Aiding
from unslip_drivers.formats.items import BaseEpoch, Measured
from unslip_drivers.gnss.ephemeris import Ephemeris
from unslip_drivers.gnss.epoch import Epoch

STRETCHES = 6
MOST_GIVEN_EPHEMERIDES = 50_000


@dataclass(slots=True)
class Stretch:
    """Consecutive epochs, and what to offer before each. The first gets the ephemerides already known."""

    start: int  # epochs of the log before it
    epochs: list[Epoch] = field(default_factory=list)
    ephemerides: dict[int, list[Ephemeris]] = field(default_factory=dict)
    base: dict[int, list[BaseEpoch]] = field(default_factory=dict)


def with_aid(items: Iterable[Measured | Ephemeris], aiding: Aiding) -> Iterator[Epoch | Aid]:
    for item in items:
        if isinstance(item, Measured):
            yield from aiding.take(item)
        yield item.epoch if isinstance(item, Measured) else item


def sample(items: Iterable[Epoch | Aid], most_epochs: int) -> tuple[list[Stretch], int]:
    """The stretches, and the number of epochs in the log.

    The log's length is not known beforehand. So whenever the sample is full, every other stretch is dropped
    and the spacing doubles.
    """
    length = spacing = max(most_epochs // STRETCHES, 1)
    stretches: list[Stretch] = []
    given: deque[Ephemeris] = deque(maxlen=MOST_GIVEN_EPHEMERIDES)  # before any epoch, and for any time
    known: dict[int, Ephemeris] = {}
    news: dict[int, Ephemeris] = {}
    base: list[BaseEpoch] = []
    count = 0
    for item in items:
        if isinstance(item, BaseEpoch):
            base.append(item)
            continue
        if not isinstance(item, Epoch):
            if count == 0:
                given.append(item)
            elif known.get(item.sat) != item:
                known[item.sat] = news[item.sat] = item
            continue
        offered = list(news.values())
        if count % spacing == 0:
            if len(stretches) == STRETCHES:
                stretches, spacing = stretches[::2], 2 * spacing
            stretches.append(Stretch(count))
            offered = [*given, *known.values()]
        if count % spacing < length:
            if offered:
                stretches[-1].ephemerides[count % spacing] = offered
            stretches[-1].base[count % spacing] = base
            stretches[-1].epochs.append(item)
        news, base, count = {}, [], count + 1
    return [_joined(stretches)] if stretches and spacing == length else stretches, count


def _joined(stretches: list[Stretch]) -> Stretch:
    whole = Stretch(0)
    for stretch in stretches:
        whole.ephemerides |= {stretch.start + at: offered for at, offered in stretch.ephemerides.items()}
        whole.base |= {stretch.start + at: base for at, base in stretch.base.items()}
        whole.epochs += stretch.epochs
    return whole
