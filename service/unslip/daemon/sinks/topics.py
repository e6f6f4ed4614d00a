"""What is published on each topic, for each stretch of the corrected stream."""

from unslip.daemon.sinks.mqtt.publisher import Publisher
from unslip.engine.result import Result
from unslip.engine.settings import EngineSettings
from unslip.messages.builder import MessageBuilder
from unslip.pipeline.output import Output
from unslip.pipeline.relocking import Relocker


class Topics:
    """One run of one receiver. A reload may change the publisher's settings, so they are read at each use."""

    def __init__(self, publisher: Publisher, receiver: str, settings: EngineSettings) -> None:
        self.messages = MessageBuilder(receiver, settings)
        self._publisher = publisher
        self._raw = Relocker(settings)  # a subscriber may still hold the corrections of the run before

    def publish(self, output: Output, received_unix_s: float) -> None:
        topics, publish = self._publisher.broker.topics, self._publisher.publish
        if result := output.result:
            self._publish_observations(result, received_unix_s)
            if "slip" in topics:
                for payload in self.messages.slips(result, received_unix_s):
                    publish("slip", payload)
        if "raw" in topics and (data := self._raw.data(output)):
            publish("raw", data)

    def _publish_observations(self, result: Result, received_unix_s: float) -> None:
        topics, publish = self._publisher.broker.topics, self._publisher.publish
        if "epoch" in topics:
            publish("epoch", self.messages.epoch(result, received_unix_s))
        if "sat" in topics:
            for sat, payload in self.messages.satellites(result, received_unix_s).items():
                publish(f"sat/{sat}", payload)
