from tests.support.streams import contents
from unslip.engine.settings import EngineSettings
from unslip.pipeline.encoders import ENCODERS
from unslip.pipeline.stages import Pipeline


def test_the_untouched_stream_keeps_the_copies_that_the_corrected_one_drops():
    data, settings = contents("faults/sbas_only_in_1004.rtcm3"), EngineSettings()
    pipeline, encoder = Pipeline(settings), ENCODERS["observe"](settings)
    outputs = [*pipeline.feed(data), *pipeline.finish()]
    assert pipeline.counters.dropped_copies
    assert b"".join(map(encoder.data, outputs)) == data
