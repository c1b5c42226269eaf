"""Give separately reduced models the same state coordinates.

One state-feedback gain can serve several models only if a state means the same in each.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._errors import InputError, unknown_name
from ._frequency import Band, band_to_rad, quadrature
from ._plant_set import PlantSet, as_plant_set
from ._system import Array, System

Alignment = Literal["response", "companion"]


def align_states(plants: Any, band_hz: Band | None = None, method: Alignment = "response") -> PlantSet:
    """Change each model's states, not its transfer function, to agree with the first model's.

    "response" fits the input-to-state responses by least squares, over ``band_hz`` or around the poles.
    "companion" is the controllable companion form of Li (2017): single-input only, and badly conditioned
    above about order 10.
    """
    plants = as_plant_set(plants)
    band = None if band_hz is None else band_to_rad(band_hz)
    return PlantSet(aligned(plants._systems, band, method)[0], plants.names)


def aligned(systems: Sequence[System], band: Band | None, method: Alignment) -> tuple[list[System], float]:
    """The aligned models, and the largest relative misfit: near 1 when they hold different modes."""
    if method not in ("response", "companion"):
        raise unknown_name("alignment", method, ("response", "companion"))
    if len({system.order for system in systems}) > 1:
        raise InputError(
            "The models differ in order, so their states cannot match. Reduce them to one order."
        )
    poles = np.concatenate([system.poles for system in systems])
    sizes = abs(poles[abs(poles) > 1e-6])
    band = band or ((sizes.min() / 2, sizes.max() * 2) if len(sizes) else (0.1, 10.0))
    # Sampling right of the axis blunts the resonances, whose small shifts would swamp the fit.
    shift = max(0.0, poles.real.max(initial=0.0)) + 0.1 * np.sqrt(max(band[0], 0.01 * band[1]) * band[1])
    omega, weights = quadrature(poles - shift, *band, nodes=3)

    def samples(system: System) -> Array:
        pencil = (shift + 1j * omega)[:, None, None] * np.eye(system.order) - system.a
        x = np.linalg.solve(pencil, system.b[None]) * np.sqrt(weights)[:, None, None]
        return np.hstack([*x.real, *x.imag])

    if method == "companion":
        result = [_companion(system) for system in systems]
    else:
        target = samples(systems[0])
        changes = (np.linalg.lstsq(samples(system).T, target.T)[0].T for system in systems[1:])
        result = [systems[0], *map(_transformed, systems[1:], changes)]
    target = samples(result[0])
    return result, max(
        float(np.linalg.norm(samples(one) - target) / np.linalg.norm(target)) for one in result
    )


def _transformed(system: System, change: Array) -> System:
    """The model in the states ``change @ x``."""
    if np.linalg.cond(change) > 1e13:
        raise InputError("The states cannot be aligned: the input does not reach them all. Reduce further.")
    back = np.linalg.inv(change)
    return replace(system, a=change @ system.a @ back, b=change @ system.b, c=system.c @ back, states=())


def _companion(system: System) -> System:
    if system.b.shape[1] != 1:
        raise InputError("The companion form needs a single input. Select one, or use method 'response'.")
    n = system.order
    a = np.eye(n, k=-1)
    a[0] = -np.poly(system.a)[1:].real
    # C adj(sI - A) B = det(sI - A + B C) - det(sI - A)
    c = np.array([np.poly(system.a - system.b @ row[None])[1:].real + a[0] for row in system.c])
    return replace(system, a=a, b=np.eye(n, 1), c=c, states=())
