"""Which daemon of several runs which receiver. Each works it out alone, from the same file."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from unslip.daemon.config.receivers import ReceiverPlan
from unslip.daemon.config.tables import MOST_SHARDS
from unslip_drivers.errors import UserError


class Shard(NamedTuple):
    number: int  # from 0. One that is not below `of` runs nothing.
    of: int

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"


WHOLE = Shard(0, 1)


def parse_shard(text: str, configured_count: int | None) -> Shard:
    """Read I/N, or I alone."""
    match = re.fullmatch(r"([0-9]{1,9})(?:/([0-9]{1,9}))?", text)
    if not match or (match[2] and not int(match[1]) < int(match[2]) <= MOST_SHARDS):
        raise UserError(f"--shard must be I/N or I, with I from 0 to N-1 and N at most {MOST_SHARDS}")
    count = int(match[2]) if match[2] else configured_count
    if count is None:
        raise UserError(f"--shard {text} needs fleet.shards in the configuration; or give --shard {text}/N")
    return Shard(int(match[1]), count)


def shard_numbers(receivers: Sequence[ReceiverPlan], count: int) -> dict[str, int]:
    """By the receivers' names. Those that lend to each other go where their foremost lender goes."""
    lenders = {name for receiver in receivers for name in receiver.lenders}
    numbers = {}
    for group in _groups(receivers):
        # So a new rover moves neither its base nor that base's other rovers.
        foremost = min(group, key=lambda one: (one.name not in lenders, bool(one.lenders), one.name))
        numbers.update(dict.fromkeys((one.name for one in group), _jump_hash(foremost.name, count)))
    return numbers


def _groups(receivers: Sequence[ReceiverPlan]) -> Iterator[list[ReceiverPlan]]:
    linked: defaultdict[str, list[str]] = defaultdict(list)
    for receiver in receivers:
        for lender in receiver.lenders:
            linked[receiver.name].append(lender)
            linked[lender].append(receiver.name)
    left = {receiver.name: receiver for receiver in receivers}
    while left:
        group = [left.popitem()[1]]
        for member in group:  # which grows meanwhile
            group.extend(left.pop(name) for name in linked[member.name] if name in left)
        yield group


def _jump_hash(name: str, count: int) -> int:
    """Lamping and Veach's jump consistent hash: with one more shard, a name stays or moves to the new one.

    Shards of different releases must agree, so this can never change.
    """
    shard = 0
    while True:
        digest = hashlib.sha256(f"{name}/{shard}".encode()).digest()
        draw = int.from_bytes(digest[:8]) + 1  # uniform from 1 to 2**64
        next_shard = max((shard + 1 << 64) // draw, shard + 1)
        if next_shard >= count:
            return shard
        shard = next_shard
