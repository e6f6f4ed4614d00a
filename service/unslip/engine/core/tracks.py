"""The engine's shared state: a table of satellites by slot, and of their signals by slot and column.

Each epoch, `intake` fills the tables, a method writes one finding per signal, and `commit` acts on those.
"""

from typing import Protocol

import numpy as np

from unslip_drivers.compiled import Records

# Signals past these limits are flagged in every epoch.
MAX_SATELLITES = 96
MAX_SIGNALS = 10  # of one satellite

STATES = ("continuous", "repaired", "new_arc", "pending", "no_phase")
CONTINUOUS, REPAIRED, NEW_ARC, PENDING, NO_PHASE = range(len(STATES))

# Who can raise a case: bit n of an alarm mask stands for ALARMS[n].
ALARMS = (
    "receiver",
    "gap",
    "filter",
    "geometry",
    "undetectable",
    "overflow",
    "cpr",
    "doppler",
    "phase-code",
    "phase-phase",
    "least-squares",
    "te-tecr",
    "mw-tecr",
    "fbmwa-tecr",
    "fbmwa-stpir",
    "triple",
    "code-constraint",
)
ALARM_BITS = {name: 1 << bit for bit, name in enumerate(ALARMS)}
BY_RECEIVER, BY_GAP, BY_FILTER, BY_GEOMETRY, BY_UNDETECTABLE, BY_OVERFLOW = (1 << bit for bit in range(6))

# Verdicts.
NO_SLIP = 0  # continuous as it is
SLIP = 1  # continuous once `slip_cycles` is taken off
BREAK = 2  # start a new arc
HOLD = 3  # undecided: withhold this phase, and ask again next epoch
RETRACT = 4  # start a new arc, because an earlier repair was wrong

CLOCK = np.dtype(
    [
        ("seq", "i8"),  # epochs so far
        ("time_s", "f8"),  # since the first epoch
        ("interval_s", "f8"),  # since the previous epoch
        ("usual_interval_s", "f8"),
        ("tow_s", "f8"),
        ("slots", "i8"),  # slots from here on are free
        ("step_s", "f8"),  # the receiver clock's step in this epoch, or 0
        ("code_steps_m", "f8"),  # sums of the steps so far, which `code_m` and `phase_cycles` are free of
        ("phase_steps_m", "f8"),
        ("drift_m_s", "f8"),  # the median range rate, which tells a step from the clock's drift
        ("latest_m_s", "f8"),  # the same in the previous epoch, step or not
        ("wander_m", "f8"),  # what all phase changes of this epoch share beyond their integrated Doppler
    ],
    align=True,
)

SATELLITE = np.dtype(
    [
        ("id", "i8"),  # an index of SATELLITE_NAMES
        ("columns", "i8"),  # signals so far; 0 marks a free slot
        ("born_seq", "i8"),  # equal to the clock's `seq` when the slot has just changed hands
        ("seen_s", "f8"),
        ("azimuth_deg", "f8"),  # NaN without an orbit
        ("elevation_deg", "f8"),
    ],
    align=True,
)

TRACK = np.dtype(
    [
        # This epoch's observation. A missing value is NaN.
        ("row", "i8"),  # in the epoch, or -1
        ("frequency_hz", "f8"),
        ("wavelength_m", "f8"),
        ("phase_cycles", "f8"),  # with the arc's correction so far, less clock steps
        ("code_m", "f8"),  # less clock steps
        ("doppler_hz", "f8"),
        ("cn0_dbhz", "f8"),
        ("phase_sigma_cycles", "f8"),
        ("has_phase", "?"),
        ("half_open", "?"),
        ("continues", "?"),  # a phase now and in the previous epoch, and the receiver announces nothing
        # Since the last published phase.
        ("in_arc", "?"),  # there is an arc that this signal could continue
        ("lost", "?"),  # the receiver announced a loss of lock
        ("chatters", "?"),  # but only by a lock time that rose too little: it had hardly locked before
        ("half_moved", "?"),  # or a change of its half-cycle flags
        ("gapped", "?"),  # epochs without a phase went by
        ("pending_epochs", "i8"),
        ("alarms", "i8"),
        ("published_s", "f8"),
        ("published_seq", "i8"),
        # The previous epoch's outcome, from which methods bring their history up to date.
        ("state", "i8"),
        ("settled_cycles", "f8"),  # what was added to that epoch's `phase_cycles`: 0 unless a case closed
        # The last phase that the receiver gave, published or not.
        ("last_s", "f8"),
        ("last_seq", "i8"),
        ("last_lock_s", "f8"),
        ("last_phase_cycles", "f8"),  # as received
        ("last_code_m", "f8"),  # as received
        ("last_doppler_hz", "f8"),
        ("last_half_open", "?"),
        ("last_half_subtracted", "?"),
        # The arc.
        ("arc_half_open", "?"),
        ("signal", "i8"),  # an index of SIGNAL_NAMES
        ("correction_cycles", "f8"),
        ("arc_start_s", "f8"),
        ("repaired_seq", "i8"),  # the arc's latest repair, or -1
    ],
    align=True,
)

FINDING = np.dtype(
    [
        ("verdict", "i8"),
        ("alarms", "i8"),
        ("float_cycles", "f8"),  # the estimated jump of the phase, or NaN
        ("slip_cycles", "f8"),
        ("spoilt", "?"),  # no slip, but so far off that this one phase is better left out
        ("aligns", "?"),  # should the arc end, the next one starts with `slip_cycles` taken off all the same
        ("confidence", "f8"),  # that `slip_cycles` is right, or NaN
        ("detectable_cycles", "f8"),  # the smallest slip on this signal alone that would have been caught
    ],
    align=True,
)


class Tables:
    """The arrays that every stage shares."""

    def __init__(self) -> None:
        self.clock: Records = np.zeros(1, CLOCK)
        self.satellites: Records = np.zeros(MAX_SATELLITES, SATELLITE)
        self.tracks: Records = np.zeros((MAX_SATELLITES, MAX_SIGNALS), TRACK)
        self.findings: Records = np.zeros((MAX_SATELLITES, MAX_SIGNALS), FINDING)
        self.tow_s = 0.0
        self.week: int | None = None


class Method(Protocol):
    """A way of finding slips."""

    def examine(self, tables: Tables) -> None:
        """Write `tables.findings`, and nothing else of the tracks.

        Findings arrive as NO_SLIP on a signal that `continues` and as BREAK on any other, with no
        alarms and no estimates. A method that bridges nothing can therefore leave those others alone.
        """
