"""A timeline as both pages draw it: a row per signal, and in each column the gravest thing that happened."""

from typing import Any

import numpy as np
import numpy.typing as npt

from unslip.engine.core.tracks import STATES

MARKS = ("no_phase", "continuous", "pending", "repaired", "new_arc")  # by gravity; look.js has the same order
NO_PHASE_MARK, CONTINUOUS_MARK, WITHHELD_MARK, REPAIRED_MARK, NEW_ARC_MARK = range(len(MARKS))
_MARK_OF_STATE = np.array([MARKS.index(state) for state in STATES], np.int8)


def marks_of(decisions: npt.NDArray[Any]) -> npt.NDArray[np.int8]:
    """A signal's first arc breaks nothing, so it begins unmarked."""
    marks: npt.NDArray[np.int8] = _MARK_OF_STATE[decisions["state"]]
    marks[(marks == NEW_ARC_MARK) & (decisions["arc"] == 1)] = CONTINUOUS_MARK
    return marks


def runs(grid: npt.NDArray[Any]) -> list[list[int]]:
    """Each row as column, mark, column, mark...: where each run of equal marks begins."""
    begins = np.ones(grid.shape, bool)
    begins[:, 1:] = grid[:, 1:] != grid[:, :-1]
    rows, columns = np.nonzero(begins)
    pairs = np.column_stack([columns, grid[rows, columns]]).ravel().tolist()
    ends = (2 * np.cumsum(begins.sum(axis=1))).tolist()
    return [pairs[start:end] for start, end in zip([0, *ends], ends, strict=False)]
