"""A timeline as both pages draw it: a row per signal, and in each column the gravest thing that happened."""

from typing import Any

import numpy as np
import numpy.typing as npt

from unslip.engine.core.tracks import STATES

MARKS = ("no_phase", "continuous", "pending", "repaired", "new_arc")  # by gravity; look.js has the same order
MARK_OF_STATE = np.array([MARKS.index(state) for state in STATES], np.int8)


def runs(grid: npt.NDArray[Any]) -> list[list[int]]:
    """Each row as column, mark, column, mark...: where each run of equal marks begins."""
    begins = np.ones(grid.shape, bool)
    begins[:, 1:] = grid[:, 1:] != grid[:, :-1]
    rows, columns = np.nonzero(begins)
    pairs = np.column_stack([columns, grid[rows, columns]]).ravel().tolist()
    ends = (2 * np.cumsum(begins.sum(axis=1))).tolist()
    return [pairs[start:end] for start, end in zip([0, *ends], ends, strict=False)]
