"""Run every kernel once, so that no receiver's data waits for one to be compiled or loaded.

`warm_up.ubx` holds the first three epochs of the simulator's default scenario, with their ephemerides.
"""

from importlib.resources import files

from unslip.engine.settings import EngineSettings
from unslip.pipeline.conversion.rtcm import RtcmEncoder
from unslip.pipeline.stages import Pipeline
from unslip_drivers.formats.decoder import Decoder
from unslip_drivers.formats.items import BaseEpoch, Measured
from unslip_drivers.formats.journal import encode_record

_EMPTY_MSM = bytes.fromhex("d300164350" + "00" * 20 + "3ff255")
_EMPTY_RINEX = (
    f"{'3.04':>9}{'O':>12}{'':39}RINEX VERSION / TYPE\n"
    f"{'':60}END OF HEADER\n> 2020 01 01 00 00  0.0000000  0  0\n"
).encode()


def warm_up(settings: EngineSettings) -> None:
    _feed(settings, is_passing=False)


def warm_up_passing() -> None:
    """The few kernels that a pipeline needs to pass its input through. `warm_up` runs these too."""
    _feed(EngineSettings(), is_passing=True)


def _feed(settings: EngineSettings, is_passing: bool) -> None:
    rover = files("unslip.pipeline").joinpath("warm_up.ubx").read_bytes()
    epochs = [item.epoch for item in Decoder(orbits=False).feed(rover) if isinstance(item, Measured)]
    as_its_own_base = b"".join(encode_record(BaseEpoch(epoch)) for epoch in epochs)
    for data in (as_its_own_base + rover + _EMPTY_MSM, _EMPTY_RINEX):
        pipeline, encoder = Pipeline(settings), RtcmEncoder(settings)
        for output in pipeline.pass_through(is_passing) + pipeline.feed(data):
            encoder.data(output)
