"""The few figures that the pictures need and the verification has not computed."""

import warnings

import numpy as np
import scipy.linalg as la

from ..linear._modes import Mode, damping_ratio
from ..linear._system import Array, System, rescaled


def modes_at(system: System, poles: Array) -> list[Mode]:
    """The modes of known poles, by inverse iteration: far cheaper than all the eigenvectors."""
    scaled, scale = rescaled(system)
    states = system.states or tuple(f"x[{k}]" for k in range(system.order))
    found = []
    for pole in poles:
        shifted = scaled.a.astype(complex)
        shifted[np.diag_indices(system.order)] -= pole * (1 + 1e-10)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", la.LinAlgWarning)
            factors = la.lu_factor(shifted, overwrite_a=True, check_finite=False)
        # At a defective pole, rounding can leave a pivot of exactly zero.
        pivots = np.flatnonzero(np.diag(factors[0]) == 0)
        factors[0][pivots, pivots] = 1e-16 * abs(pole)
        left = right = np.random.default_rng(0).standard_normal(system.order).astype(complex)
        for _ in range(3):
            right, left = la.lu_solve(factors, right), la.lu_solve(factors, left, trans=1)
            right, left = right / la.norm(right), left / la.norm(left)
        defective = bool(abs(left @ right) < 1e-6 * (abs(left) @ abs(right)) or abs(left @ right) < 1e-9)
        share = abs(right) ** 2 if defective else abs(left * right)
        largest = (right * scale)[np.argmax(abs(right * scale))]
        mode = Mode(
            complex(pole),
            float(damping_ratio(pole)),
            share / share.sum(),
            right * scale / largest,
            states,
            defective,
            scaled.c @ right / largest,
            left @ scaled.b * largest / (1 if defective else left @ right),
        )
        found.append(mode)
    return found


def pulse_responses(system: System, step: float, width: int, count: int) -> Array:
    """Each output after a unit pulse of ``width`` steps at the input of the same number: (time, output)."""
    n, m = system.b.shape
    held = la.expm(step * np.block([[system.a, system.b], [np.zeros((m, n + m))]]))[:n]
    held[abs(held) < 1e-100] = 0  # subnormal numbers are slow
    state, outputs = np.zeros((n + m, m)), np.zeros((count, m))
    out = np.hstack([system.c, system.d])
    for k in range(1, count):
        state[n:] = np.eye(m) * (k <= width)
        outputs[k] = np.diag(out @ state)
        state[:n] = held @ state
    return outputs
