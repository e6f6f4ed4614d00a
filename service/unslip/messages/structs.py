"""The JSON messages, as typed classes that subscribers can decode with. Needs msgspec alone.

    epoch = msgspec.json.decode(payload, type=EpochMessage)

Within one value of `v`, fields are only ever added. A missing value is `null`.
"""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

State: TypeAlias = Literal["continuous", "repaired", "new_arc", "pending", "no_phase"]
SlipOutcome: TypeAlias = Literal["repaired", "flagged", "retracted"]
LinkState: TypeAlias = Literal["starting", "connecting", "connected", "closed"]

_Mode: TypeAlias = Literal["repair", "flag", "observe"]
_Satellite: TypeAlias = Annotated[str, Meta(description="RINEX 3 name, such as G07")]
_Code: TypeAlias = Annotated[str, Meta(description="RINEX 3 band and attribute, such as 1C")]


class Signal(Struct, frozen=True, gc=False):
    """One signal of one satellite in one epoch."""

    sat: _Satellite
    signal: _Code
    frequency_hz: float | None
    pseudorange_m: float | None
    pseudorange_sigma_m: float | None
    phase_cycles: Annotated[float | None, Meta(description="Includes correction_cycles")]
    phase_sigma_cycles: float | None
    correction_cycles: Annotated[
        float, Meta(description="Added to the receiver's phase; a new arc may have one")
    ]
    doppler_hz: float | None
    cn0_dbhz: float | None
    half_cycle_open: Annotated[bool, Meta(description="The arc's ambiguity may be a half-integer")]
    arc: Annotated[int, Meta(description="Phase is continuous while run and arc stay the same")]
    arc_age_s: float
    state: State
    detectable_slip_cycles: Annotated[
        float | None, Meta(description="The smallest slip on this signal alone that would have been caught")
    ]
    azimuth_deg: float | None
    elevation_deg: float | None


class _Message(Struct, frozen=True, gc=False):
    v: Literal[1]
    receiver: str
    run: Annotated[str, Meta(description="New at every start of the daemon")]


class _Header(_Message, frozen=True):
    seq: Annotated[int, Meta(description="Counts the run's epochs from 0")]
    mode: _Mode
    week: int | None
    tow_s: Annotated[float, Meta(description="The receiver's time tag on the GPS scale, not rounded")]
    received_unix_s: Annotated[float | None, Meta(description="The host's clock at the epoch's last byte")]
    clock_step_s: Annotated[float, Meta(description="The receiver clock's step in this epoch, or 0")]


class EpochMessage(_Header, frozen=True):
    """Topic `epoch`: every signal of one epoch."""

    signals: list[Signal]


class SatMessage(_Header, frozen=True):
    """Topic `sat/<name>`: one satellite's signals of one epoch."""

    signals: list[Signal]


class SlipSignal(Struct, frozen=True, gc=False):
    """The jump of one signal's phase. The correction is its negative."""

    signal: _Code
    float_cycles: float | None
    fixed_cycles: Annotated[float | None, Meta(description="null unless it was repaired")]


class SlipMessage(_Header, frozen=True):
    """Topic `slip`: one slip of one satellite, under the header of the epoch that settled it."""

    sat: _Satellite
    outcome: SlipOutcome
    first_affected_seq: int
    gap_s: Annotated[float, Meta(description="Between the phases on either side; 0 if they are consecutive")]
    raised_by: list[str]
    confidence: Annotated[float | None, Meta(description="In the best candidate, accepted or not")]
    signals: list[SlipSignal]
    reason: Annotated[str, Meta(description="Why it ended as it did; empty in messages of 0.1.0")] = ""


class StatusMessage(_Message, frozen=True):
    """Topic `status`, retained: sent at every change, and by the broker as the last will."""

    online: bool
    version: str
    mode: _Mode
    method: str
    link: Annotated[LinkState | None, Meta(description="null in the last will")]
    link_error: Annotated[str | None, Meta(description="Why the link is down")]


MESSAGES = {"epoch": EpochMessage, "sat": SatMessage, "slip": SlipMessage, "status": StatusMessage}
"""The class of each JSON topic, by the topic's level after the receiver's name."""
