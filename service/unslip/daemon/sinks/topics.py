"""What is published on each topic, for each stretch of the corrected stream."""

from collections.abc import Callable, Container, Iterator
from typing import NamedTuple, TypeAlias

from unslip.daemon.config.tables import Topic
from unslip.messages.builder import MessageBuilder
from unslip.pipeline.output import Output

_Publications: TypeAlias = Iterator[tuple[str, bytes]]  # the topic under the receiver's root, and the payload


class Delivery(NamedTuple):
    output: Output
    received_unix_s: float
    messages: MessageBuilder


def publications(topics: Container[Topic], delivery: Delivery) -> _Publications:
    for topic, make in _TOPICS.items():
        if topic in topics:
            yield from make(delivery)


def _epoch(delivery: Delivery) -> _Publications:
    if result := delivery.output.result:
        yield "epoch", delivery.messages.epoch(result, delivery.received_unix_s)


def _satellites(delivery: Delivery) -> _Publications:
    if result := delivery.output.result:
        for sat, payload in delivery.messages.satellites(result, delivery.received_unix_s).items():
            yield f"sat/{sat}", payload


def _slips(delivery: Delivery) -> _Publications:
    if result := delivery.output.result:
        for payload in delivery.messages.slips(result, delivery.received_unix_s):
            yield "slip", payload


def _raw(delivery: Delivery) -> _Publications:
    if data := delivery.output.data:
        yield "raw", data


_TOPICS: dict[Topic, Callable[[Delivery], _Publications]] = {  # in the order of publishing
    "epoch": _epoch,
    "sat": _satellites,
    "slip": _slips,
    "raw": _raw,
}
