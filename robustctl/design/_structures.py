"""Controller forms: a vector of parameters becomes a strictly proper SISO model, with exact derivatives.

The washout is not part of the form. Frequencies, dampings and time constants enter by their logarithms.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from ..linear._frequency import Band
from ..linear._system import Array, System, gain, series
from ._specification import Loop

_LARGEST_GAIN = 200.0  # for a plant of unit gain
_MOST_STAGES = 3


class Structure(ABC):
    lower: Array
    upper: Array
    order: int

    @abstractmethod
    def model(self, x: Array) -> System: ...

    @abstractmethod
    def response(self, x: Array, s: Array) -> tuple[Array, Array]:
        """K(s), and its derivatives by each parameter along a new last axis."""

    @abstractmethod
    def silent(self, centres: Array, direction: complex, spread: float) -> Array:
        """No gain yet, but ready to act at these frequencies; at the first, along ``direction``."""

    @abstractmethod
    def fitted(self, poles: Array, wanted: Array, omega: Array) -> Array:
        """The parameters whose response comes nearest to ``wanted``, which has these poles."""

    def _polished(self, x: Array, wanted: Array, omega: Array) -> Array:
        def misfit(at: Array) -> Array:
            difference = self.response(at, 1j * omega)[0] - wanted
            return np.asarray(np.r_[difference.real, difference.imag])

        def slopes(at: Array) -> Array:
            derivatives = self.response(at, 1j * omega)[1]
            return np.vstack([derivatives.real, derivatives.imag])

        bounds = self.lower, self.upper
        return np.asarray(least_squares(misfit, np.clip(x, *bounds), slopes, bounds, max_nfev=15).x)


class Sections(Structure):
    """A sum of sections 2 z w (a s + b w) / (s^2 + 2 z w s + w^2), plus c p / (s + p) for an odd order.

    Parameters: every a, every b, every log w, every log z, then c and log p.
    """

    def __init__(self, order: int, band: Band, least_damping: float) -> None:
        self.order, self.pairs, self.odd = order, order // 2, order % 2
        low, high = np.log(band[0] / 3), np.log(band[1] * 6)
        lower = [-_LARGEST_GAIN, -_LARGEST_GAIN, low, np.log(least_damping)]
        upper = [_LARGEST_GAIN, _LARGEST_GAIN, high, np.log(2.0)]
        self.lower = np.r_[np.repeat(lower, self.pairs), [-_LARGEST_GAIN, low] * self.odd]
        self.upper = np.r_[np.repeat(upper, self.pairs), [_LARGEST_GAIN, high] * self.odd]

    def _unpacked(self, x: Array) -> tuple[Array, Array, Array, Array]:
        a, b, log_w, log_z = x[: 4 * self.pairs].reshape(4, -1)
        return a, b, np.exp(log_w), np.exp(log_z)

    def model(self, x: Array) -> System:
        a, b, w, z = self._unpacked(x)
        n, first = self.order, 2 * np.arange(self.pairs)
        matrix, column, row = np.zeros((n, n)), np.zeros((n, 1)), np.zeros((1, n))
        matrix[first, first + 1], matrix[first + 1, first], matrix[first + 1, first + 1] = w, -w, -2 * z * w
        column[first + 1, 0], row[0, first], row[0, first + 1] = 2 * z * w, b, a
        if self.odd:
            matrix[-1, -1], column[-1], row[0, -1] = -np.exp(x[-1]), np.exp(x[-1]), x[-2]
        return System(matrix, column, row, np.zeros((1, 1)))

    def response(self, x: Array, s: Array) -> tuple[Array, Array]:
        a, b, w, z = self._unpacked(x)
        u = s[..., None] / w
        inverse = 1 / (u * (u + 2 * z) + 1)
        by_b = 2 * z * inverse
        by_a = by_b * u
        parts = a * by_a + b * by_b
        slopes = [by_a, by_b, parts * 2 * u * (u + z) * inverse - a * by_a, parts * (1 - by_a)]
        value = parts.sum(axis=-1)
        if self.odd:
            lag = 1 / (1 + s[..., None] / np.exp(x[-1]))
            value = value + x[-2] * lag[..., 0]
            slopes += [lag, x[-2] * lag * (1 - lag)]
        return value, np.concatenate(slopes, axis=-1)

    def silent(self, centres: Array, direction: complex, spread: float) -> Array:
        # Sections beyond one per mode go to either side, where they can spare other modes.
        extra = [centre * factor for factor in (1.5, 0.65, 2.2, 0.45) for centre in centres[:1]]
        w = np.resize(np.r_[centres, extra], self.pairs)
        x = np.r_[np.zeros(2 * self.pairs), np.log(w), np.full(self.pairs, np.log(spread))]
        return np.asarray(np.clip(np.r_[x, [0.0, np.log(centres[0])] * self.odd], self.lower, self.upper))

    def fitted(self, poles: Array, wanted: Array, omega: Array) -> Array:
        # Each pole pair of the target gets a section; its real poles are paired off from the slowest.
        upper, real = poles[poles.imag > 0], np.sort(abs(poles[poles.imag == 0]))
        slow, fast = real[0 : len(real) - 1 : 2], real[1::2]
        w = np.r_[abs(upper), np.sqrt(slow * fast), np.geomspace(omega[0], omega[-1], self.pairs + 2)[1:-1]]
        z = np.r_[-upper.real / abs(upper), (slow + fast) / (2 * np.sqrt(slow * fast)), [0.5] * self.pairs]
        last = real[-1] if len(real) % 2 else np.median(omega)
        x = np.r_[np.zeros(2 * self.pairs), np.log(w[: self.pairs]), np.log(z[: self.pairs])]
        x = np.clip(np.r_[x, [0.0, np.log(last)] * self.odd], self.lower, self.upper)
        linear = np.r_[: 2 * self.pairs, [len(x) - 2] * self.odd].astype(int)
        basis = self.response(x, 1j * omega)[1][:, linear]
        stacked = np.vstack([basis.real, basis.imag]), np.r_[wanted.real, wanted.imag]
        x[linear] = np.linalg.lstsq(*stacked, rcond=1e-3)[0]
        return self._polished(x, wanted, omega)


class LeadLag(Structure):
    """k / (1 + s Tf) times up to three stages (1 + s T1) / (1 + s T2).

    Parameters: the gain at the reference frequency, log Tf, every log T1, every log T2. Holding that gain
    while the time constants move keeps the optimiser's steps well scaled.
    """

    def __init__(self, order: int, band: Band, reference: float) -> None:
        self.stages, self.reference = min(order - 1, _MOST_STAGES), reference
        self.order = self.stages + 1
        times = 1 + 2 * self.stages
        self.lower = np.r_[-_LARGEST_GAIN, np.full(times, np.log(1 / (8 * band[1])))]
        self.upper = np.r_[_LARGEST_GAIN, np.full(times, np.log(4 / band[0]))]
        self._powers = np.r_[-1.0, np.ones(self.stages), -np.ones(self.stages)]

    def settings(self, x: Array) -> tuple[float, float, Array, Array]:
        """k, Tf, the lead times and the lag times."""
        times = np.exp(x[1:])
        k = x[0] / np.prod(np.hypot(1, self.reference * times) ** self._powers)
        return float(k), float(times[0]), times[1 : 1 + self.stages], times[1 + self.stages :]

    def model(self, x: Array) -> System:
        k, filter_time, leads, lags = self.settings(x)
        model = gain(1.0)
        for lead, lag in zip(np.r_[0.0, leads], np.r_[filter_time, lags], strict=True):
            a, b, c, d = np.array([-1 / lag, 1 / lag, 1 - lead / lag, lead / lag]).reshape(4, 1, 1)
            model = series(model, System(a, b, c, d))
        return series(model, gain(k))

    def response(self, x: Array, s: Array) -> tuple[Array, Array]:
        times = np.exp(x[1:])
        factors, squares = 1 + s[..., None] * times, 1 + (self.reference * times) ** 2
        shape = np.prod((factors / np.sqrt(squares)) ** self._powers, axis=-1, keepdims=True)
        slopes = x[0] * shape * self._powers * (1 / squares - 1 / factors)
        return x[0] * shape[..., 0], np.concatenate([shape, slopes], axis=-1)

    def compensating(
        self,
        omega: float,
        phase: float,
        size: float,
        filter_time: float,
        rounding: Callable[[float], float] = round,
    ) -> Array:
        """Equal stages centred on ``omega`` that give K this phase there, up to a change of sign.

        ``rounding`` picks the sign: floor gives lead, ceil lag, and round whichever turns less.
        """
        needed = phase + np.arctan(omega * filter_time)
        turns = rounding(needed / np.pi)
        each = np.clip((needed - turns * np.pi) / max(self.stages, 1), -1.1, 1.1)
        root = np.sqrt((1 + np.sin(each)) / (1 - np.sin(each)))
        times = np.r_[filter_time, np.full(self.stages, root / omega), np.full(self.stages, 1 / root / omega)]
        return np.asarray(np.clip(np.r_[size * (-1) ** turns, np.log(times)], self.lower, self.upper))

    def silent(self, centres: Array, direction: complex, spread: float) -> Array:
        return self._parted(
            self.compensating(centres[0], float(np.angle(direction)), 0.0, spread / centres[0])
        )

    def _parted(self, x: Array) -> Array:
        """Equal stages would stay equal under any gradient."""
        parting = np.r_[0, 0, np.tile(np.linspace(-0.4, 0.4, self.stages), 2)]
        return np.asarray(np.clip(x + parting, self.lower, self.upper))

    def fitted(self, poles: Array, wanted: Array, omega: Array) -> Array:
        there = wanted[abs(omega - self.reference).argmin()]
        x = self.compensating(self.reference, float(np.angle(there)), abs(there), 0.3 / self.reference)
        return self._polished(self._parted(x), wanted, omega)


def structure_for(loop: Loop, band: Band, reference: float, damping: float) -> Structure:
    if loop.structure == "lead-lag":
        return LeadLag(loop.order, band, reference)
    # A section's poles become modes of the closed loop, so they must clear the goal too.
    return Sections(loop.order, band, max(loop.pole_damping, damping + 0.05))
