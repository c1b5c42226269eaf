"""The exact linear model of an initialised ANDES system.

With z = [x; y], ANDES's equations are T z' = J z + F u. It supplies most of J; the rest is found here.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._errors import InputError
from ...linear._system import Array, System, checked_system, series
from .._descriptor import explicit
from ._points import devices
from ._signals import Input, Outputs

_STEP = 1e-6
_VOLTAGE_RATE_MODE = 6


def linear_model(system: Any, inputs: Mapping[str, Input], lag: float) -> System:
    _refuse_voltage_rates(system)
    dae, outputs = system.dae, Outputs(system)
    j, h = jacobian(system), outputs.jacobian(dae.xy)
    f = np.column_stack([_input_column(system, one) for one in inputs.values()])
    times = np.r_[dae.Tf, np.zeros(dae.m)]
    variables = np.setdiff1d(np.arange(len(times)), _frozen(system))
    unused, lost = _bypassed(j, times, np.intersect1d(variables, np.arange(dae.n)))
    rows, columns = np.setdiff1d(variables, lost), np.setdiff1d(variables, unused)
    e, a = (matrix[rows][:, columns] for matrix in (sparse.diags_array(times, format="csr"), j))
    direct = np.zeros((len(outputs.names), len(inputs)))
    try:
        matrices, kept = explicit(e, a, f[rows], h[:, columns].toarray(), direct, "The case")
    except InputError as error:
        if "index" not in str(error):
            raise
        raise InputError(
            "ANDES's equations for this case are singular. Look for a device with a zero time constant or "
            "gain, or for two devices that hold one voltage."
        ) from None
    states = None if kept is None else [dae.x_name[k] for k in columns[kept]]
    grid = checked_system(*matrices, outputs=outputs.names, states=states, what="The case")
    lags = _lags(inputs, lag)
    model = series(lags, grid)
    return System(model.a, model.b, model.c, model.d, lags.inputs, grid.outputs, lags.states + grid.states)


def residual(system: Any) -> Array:
    """[f; g] with every limiter left as it is, so that a difference never straddles a corner."""
    models = system.exist.pflow_tds
    system.vars_to_models()
    system.dae.clear_fg()
    system.s_update_var(models=models)
    system.f_update(models=models)
    system.g_update(models=models)
    system.fg_to_dae()
    return np.array(system.dae.fg)


def _slope(system: Any, values: Array, place: int) -> Array:
    """Of the residual, against one entry of an array that ANDES reads."""
    start, sides = values[place], []
    for shift in (_STEP, -_STEP):
        values[place] = start + shift
        sides.append(residual(system))
    values[place] = start
    return np.asarray((sides[0] - sides[1]) / (2 * _STEP))


def jacobian(system: Any) -> Any:
    dae = system.dae
    residual(system)
    system.j_update(system.exist.pflow_tds)
    j = sparse.block_array([[_scipy(dae.fx), _scipy(dae.fy)], [_scipy(dae.gx), _scipy(dae.gy)]], format="csc")
    # ANDES does not differentiate through a VarService, so the columns that feed one are incomplete.
    columns = sorted(_service_arguments(system))
    if columns:
        slopes = [_slope(system, *((dae.x, k) if k < dae.n else (dae.y, k - dae.n))) for k in columns]
        choice = sparse.eye_array(j.shape[0], format="csr")[columns]
        j = j - j @ choice.T @ choice + sparse.csr_array(np.column_stack(slopes)) @ choice
        residual(system)
    j.eliminate_zeros()
    return j.tocsr()


def _scipy(matrix: Any) -> Any:
    values, rows, columns = (np.array(part).ravel() for part in (matrix.V, matrix.I, matrix.J))
    return sparse.coo_array((values, (rows.astype(int), columns.astype(int))), shape=matrix.size)


def _addresses(variable: Any, system: Any) -> Array:
    return np.asarray(variable.a + (system.dae.n if variable.v_code == "y" else 0), int)


def _service_arguments(system: Any) -> set[int]:
    found: set[int] = set()
    for model in system.exist.pflow_tds.values():
        words = {word for one in model.services_var.values() for word in re.findall(r"\w+", one.v_str or "")}
        for name in words & model.cache.all_vars.keys():
            found.update(_addresses(model.cache.all_vars[name], system).tolist())
    return found


def _input_column(system: Any, one: Input) -> Array:
    if not one.is_injection:
        return _slope(system, getattr(one.device.model, one.key).v, one.device.place)
    column = np.zeros(system.dae.n + system.dae.m)
    column[system.dae.n + one.address(one.key)] = -1.0
    return column


def _frozen(system: Any) -> list[int]:
    """States that rest on a limit, and the variables of devices that are out of service."""
    found = [
        int(k) for limiter in system.antiwindups for places, _, _ in limiter.x_set for k in np.ravel(places)
    ]
    for model in system.exist.tds.values():
        if not model.flags.pflow and hasattr(model, "ue"):
            for variable in [*model.states.values(), *model.algebs.values()]:
                found += _addresses(variable, system)[model.ue.v == 0].tolist()
    return found


def _bypassed(j: Any, times: Array, states: Array) -> tuple[list[int], list[int]]:
    """A second-order block with zero coefficients reads 0 = u - y, y' = x: drop x, and the equation of y'."""
    unused, lost, by_column = [], [], j.tocsc()
    for state in states[times[states] == 0]:
        rows = by_column.indices[by_column.indptr[state] : by_column.indptr[state + 1]]
        if len(rows) == 1 and times[rows[0]]:
            unused.append(state)
            lost.append(rows[0])
    return unused, lost


def _lags(inputs: Mapping[str, Input], lag: float) -> System:
    is_lagged = np.array([one.lagged for one in inputs.values()])
    choice = np.eye(len(inputs))[is_lagged]
    states = tuple(f"lag {name}" for name, one in inputs.items() if one.lagged)
    through = np.diag(1.0 - is_lagged)
    return System(-np.eye(len(choice)) / lag, choice / lag, choice.T, through, tuple(inputs), (), states)


def _refuse_voltage_rates(system: Any) -> None:
    """ANDES takes dV/dt as a difference between time steps, which its Jacobian does not see."""
    for name, one in devices(system.PSS).items():
        modes = [one.get(key) for key in ("MODE", "MODE2") if hasattr(one.model, key)]
        if _VOLTAGE_RATE_MODE in modes and one.get("u"):
            raise InputError(
                f"The stabiliser {name} listens to dV/dt (mode 6), which ANDES cannot linearise. Give it "
                "another input, or switch it off."
            )
