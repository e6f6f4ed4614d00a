"""Topic `packed`: an epoch as MessagePack arrays, without field names. Needs msgspec alone.

Within one value of `v`, elements are only ever added, at the end of an array.
"""

from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import Meta, Struct

from unslip.messages.structs import EpochMessage, Signal, State
from unslip_drivers.errors import UserError

_STATES = get_args(State)


class PackedSignal(Struct, frozen=True, gc=False, array_like=True):
    sat: str
    signal: str
    frequency_hz: int | None
    pseudorange_m: float | None
    pseudorange_sigma_mm: int | None
    phase_cycles: float | None
    phase_sigma_millicycles: int | None
    correction_half_cycles: int
    doppler_millihz: int | None
    cn0_sixteenths_dbhz: int | None
    half_cycle_open: bool
    arc: int
    arc_age_ms: int
    state: Annotated[int, Meta(ge=0, lt=len(_STATES))]
    detectable_slip_half_cycles: int | None


class PackedEpoch(Struct, frozen=True, gc=False, array_like=True):
    v: Literal[1]
    receiver: str
    run: str
    seq: int
    mode: Literal["repair", "flag", "observe"]
    week: int | None
    tow_s: float
    received_unix_s: float | None
    clock_step_s: float
    signals: list[PackedSignal]


_decode = msgspec.msgpack.Decoder(PackedEpoch).decode


def decode_packed(payload: bytes | bytearray | memoryview) -> EpochMessage:
    """A `packed` message as its `epoch`, without azimuths and elevations. Raises UserError for any other."""
    try:
        *header, signals = msgspec.structs.astuple(_decode(payload))
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise UserError(f"not a packed message of version 1: {error}") from None
    fields: tuple[Any, ...] = (*header, [_unpacked(signal) for signal in signals])
    return EpochMessage(*fields)


def _unpacked(packed: PackedSignal) -> Signal:
    return Signal(
        sat=packed.sat,
        signal=packed.signal,
        frequency_hz=_divided(packed.frequency_hz, 1),
        pseudorange_m=packed.pseudorange_m,
        pseudorange_sigma_m=_divided(packed.pseudorange_sigma_mm, 1000),
        phase_cycles=packed.phase_cycles,
        phase_sigma_cycles=_divided(packed.phase_sigma_millicycles, 1000),
        correction_cycles=packed.correction_half_cycles / 2,
        doppler_hz=_divided(packed.doppler_millihz, 1000),
        cn0_dbhz=_divided(packed.cn0_sixteenths_dbhz, 16),
        half_cycle_open=packed.half_cycle_open,
        arc=packed.arc,
        arc_age_s=packed.arc_age_ms / 1000,
        state=_STATES[packed.state],
        detectable_slip_cycles=_divided(packed.detectable_slip_half_cycles, 2),
        azimuth_deg=None,
        elevation_deg=None,
    )


def _divided(count: int | None, per_unit: int) -> float | None:
    return None if count is None else count / per_unit
