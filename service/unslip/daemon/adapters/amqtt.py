"""amqtt's queue of messages to hand out has no bound, and does not tell its length."""

from amqtt.broker import Broker


def undistributed_messages(broker: Broker) -> int:
    return int(broker._broadcast_queue.qsize())
