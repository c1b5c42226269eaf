"""Whether a case hangs together, and the first guess of its power flow."""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from .._errors import ConvergenceError, InputError, unknown_name
from ._case import Case
from ._dc_network import DcLine
from ._devices import Device
from ._devices.machine import Machine
from ._devices.vsc import Vsc
from ._network import Line


class IslandError(ConvergenceError):
    """Part of the grid has no path to the slack."""


def check_topology(case: Case) -> None:
    buses, machines = case._buses(), case._of(Machine)
    for device in case._of(Device):
        if device.location() not in (None, *buses):
            raise InputError(f"{device.name}: {unknown_name('bus', device.location(), buses)}")
    for line in case._of(Line):
        if line.start == line.end or (line.r == 0 and line.x == 0):
            raise InputError(f"Line {line.name} needs two different ends and an impedance. Correct it.")
    slacks = [machine for machine in machines if machine.slack]
    if len(slacks) != 1:
        raise InputError(f"{len(slacks)} machines in service have slack = true. Set it on exactly one.")
    if len({machine.bus for machine in machines}) < len(machines):
        raise InputError("Two machines hold the voltage of one bus. Merge them, or give each a transformer.")
    closed = [line for line in case._of(Line) if line.in_service]
    cut_off = [bus for group in _groups(buses, closed) if slacks[0].bus not in group for bus in group]
    if cut_off:
        raise IslandError(
            f"The grid splits: bus {', '.join(cut_off[:8])} has no path to the slack. "
            "Take a different line out, or remove that part from the case."
        )
    converters, dc_lines = case._of(Vsc), case._of(DcLine)
    nodes = [vsc.dc_node or vsc.name for vsc in converters]
    nodes += [node for line in dc_lines for node in (line.start, line.end)]
    for group in _groups(list(dict.fromkeys(nodes)), dc_lines):
        if not any(vsc.holds_dc_voltage() for vsc in converters if (vsc.dc_node or vsc.name) in group):
            raise InputError(
                f"Nothing holds the voltage of the dc grid with {', '.join(group)}. Give one converter there "
                'd_axis = "vdc" and no p_mw, or d_axis = "droop".'
            )


def _groups(nodes: Sequence[str], lines: Iterable[Line | DcLine]) -> list[list[str]]:
    place = {name: k for k, name in enumerate(nodes)}
    links = sparse.lil_matrix((len(nodes), len(nodes)))
    for line in lines:
        links[place[line.start], place[line.end]] = 1
    count, labels = connected_components(links, directed=False) if nodes else (0, [])
    return [[name for name in nodes if labels[place[name]] == k] for k in range(count)]


def voltage_guess(case: Case) -> dict[str, float]:
    """Angles from the lossless linear power flow: from a flat start, wide angles can mislead Newton."""
    place = {name: k for k, name in enumerate(case._buses())}
    susceptance, power = sparse.lil_matrix((len(place), len(place))), np.zeros(len(place))
    for line in case._of(Line):
        ends = [place[line.start], place[line.end]]
        susceptance[np.ix_(ends, ends)] += (
            np.array([[1, -1], [-1, 1]]) * line.in_service / np.hypot(line.r, line.x)
        )
    for device in case._of(Device):
        if device.location():
            power[place[device.location()]] += device.scheduled_mw() / case.base_mva
    slack = next(place[machine.bus] for machine in case._of(Machine) if machine.slack)
    others = np.delete(np.arange(len(place)), slack)
    angles = np.zeros(len(place))
    angles[others] = spsolve(susceptance.tocsc()[others][:, others], power[others])
    return {
        f"bus{name}.{part}": float(project(angles[k]))
        for name, k in place.items()
        for part, project in (("re", np.cos), ("im", np.sin))
    }
