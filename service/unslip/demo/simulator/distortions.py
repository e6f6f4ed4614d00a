"""The gradual things that happen to a phase, as curves in time: bends, creeps, reflections and turns."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from unslip.demo.simulator.scenario import Reflection
from unslip.demo.simulator.sky import Array

Quantity = Literal["tracking_cycles", "path_m", "turn_cycles"]
_RATE_STEP_S = 1e-3
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # two swings with this ratio of periods never repeat


class Curve(NamedTuple):
    """It adds `sizes` times `shape(seconds since first_seq)` to its signals, until `end_seq`."""

    quantity: Quantity
    signals: Array
    sizes: Array | float
    first_seq: int
    end_seq: int
    shape: Callable[[Array], Array]


class Distortions:
    def __init__(self, signals: int, epochs: int, interval_s: float) -> None:
        self._signals, self._epochs, self._interval_s = signals, epochs, interval_s
        self.curves: list[Curve] = []

    def block(self, quantity: Quantity, first_seq: int) -> tuple[Array, Array]:
        """The sum of the curves, and its rate per second, by epoch and signal. Blocks come in order."""
        values, rates = np.zeros((2, self._epochs, self._signals))
        seqs = first_seq + np.arange(self._epochs)[:, None]
        self.curves = [curve for curve in self.curves if curve.end_seq > first_seq]
        for curve in self.curves:
            if curve.quantity == quantity:
                time_s = (seqs - curve.first_seq) * self._interval_s
                sizes = curve.sizes * ((curve.first_seq <= seqs) & (seqs < curve.end_seq))
                values[:, curve.signals] += sizes * curve.shape(time_s)
                change = curve.shape(time_s + _RATE_STEP_S) - curve.shape(time_s - _RATE_STEP_S)
                rates[:, curve.signals] += sizes * change / (2 * _RATE_STEP_S)
        return values, rates


def growing(duration_s: float, time_s: Array) -> Array:
    """From 0 to 1, ever faster."""
    return np.asarray(np.clip(time_s / duration_s, 0, 1) ** 2)


def decaying(duration_s: float, time_s: Array) -> Array:
    return growing(duration_s, duration_s - time_s)


def easing(duration_s: float, time_s: Array) -> Array:
    """From 0 to 1, with no jump in rate at either end."""
    return np.asarray((1 - np.cos(math.pi * np.clip(time_s / duration_s, 0, 1))) / 2)


def constant(time_s: Array) -> Array:
    return np.ones_like(time_s)


def swinging(reflection: Reflection, time_s: Array) -> Array:
    """Between 0 and 1. It fades in and out over a quarter of a period."""
    fade_s, angle_rad = reflection.period_s / 4, math.tau * time_s / reflection.period_s
    envelope = easing(fade_s, time_s) * easing(fade_s, reflection.duration_s - time_s)
    return np.asarray(envelope * (2 + np.sin(angle_rad) + np.sin(angle_rad / _GOLDEN_RATIO)) / 4)
