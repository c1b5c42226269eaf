"""ANDES's power flow and initialisation, with every failure named."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import ConvergenceError, InputError
from ...grid._case import OperatingPoint
from ._points import apply_point, devices, label, set_values
from ._reading import read_system
from ._runtime import quiet
from ._source import Source

_POWER_FLOW_TOLERANCE = 1e-9


def changed_system(source: Source, point: OperatingPoint) -> Any:
    """The case at an operating point. Devices can still be added."""
    system = read_system(source)
    set_values(system, source.changes)
    apply_point(system, point)
    return system


def initialise(system: Any, source: Source, added: Sequence[tuple[str, Mapping[str, Any]]] = ()) -> Any:
    """Bring a system to its steady state. ``added`` lists further devices as (model, parameters)."""
    with quiet(f"set up '{source.case}'") as complaints:
        for model, parameters in added:
            system.add(model, dict(parameters))
        if not system.setup():
            raise InputError(
                f"ANDES could not set up '{source.case}': {complaints.errors()} Correct the case."
            )
        _check_islands(system)
        system.PFlow.config.tol = _POWER_FLOW_TOLERANCE
        if not system.PFlow.run():
            raise ConvergenceError(
                f"ANDES's power flow did not converge; {_worst_equations(system, 1)}. Lower the load or the "
                "transfer, or check the case."
            )
        system.TDS.config.test_init = 1
        system.TDS.init()
        if not system.dae.n:
            raise InputError(
                f"'{source.case}' has no dynamic models, only a power flow. Name its dynamic data under "
                '[plant], as in dyr = "grid.dyr".'
            )
        if not system.TDS.test_ok:
            raise ConvergenceError(
                f"ANDES could not initialise the dynamic models; {_worst_equations(system, 3)}."
                f"{_limits_reached(system)} Check those devices' limits and data."
            )
    _warn_of_static_generators(system, source)
    return system


def _check_islands(system: Any) -> None:
    buses = system.Bus
    for island in buses.nosw_island:
        names = ", ".join(label(buses.idx.v[k]) for k in buses.island_sets[island][:8])
        raise InputError(f"The buses {names} form an island without a slack. Keep them connected.")
    cut_off = {label(buses.idx.v[k]) for k in buses.islanded_buses if buses.u.v[k]}
    for device in [*devices(system.StaticGen).values(), *devices(system.PQ).values()]:
        if device.get("u") and label(device.get("bus")) in cut_off:
            raise InputError(
                f"No line reaches bus {label(device.get('bus'))}, which has a load or a machine. Keep it "
                "connected, or list that device as an outage too."
            )


def _worst_equations(system: Any, count: int) -> str:
    sizes = np.nan_to_num(abs(system.dae.fg), nan=np.inf, posinf=np.inf)
    worst = [k for k in np.argsort(-sizes, kind="stable")[:count] if sizes[k] >= 1e-4 or count == 1]
    return "the mismatch is " + ", ".join(
        f"{system.dae.fg[k]:.3g} in '{system.dae.xy_name[k]}'" for k in worst
    )


def _limits_reached(system: Any) -> str:
    rows = [
        row
        for model in system.exist.pflow_tds.values()
        for limiter in model.discrete.values()
        for row in limiter.get_limit_report()
    ]
    return "".join(
        f" {row['model']} {row['idx']} needs {row['unconstr']:.3g} but has {row['limit_name']} = "
        f"{row['limit_val']:.3g}."
        for row in rows[:3]
    )


def _warn_of_static_generators(system: Any, source: Source) -> None:
    """ANDES switches a generator off when a dynamic model takes its place."""
    buses = [label(one.get("bus")) for one in devices(system.StaticGen).values() if one.get("u")]
    if buses:
        source.warn(
            f"{len(buses)} generators have no dynamic model (at bus {', '.join(buses[:8])}). ANDES holds "
            "their voltage fixed, and a slack's angle too."
        )
