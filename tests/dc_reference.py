"""Seeded random dc grids, and an optimal power flow in kV and MW that shares no code with the package."""

import numpy as np
from scipy.optimize import minimize

from robustctl.hvdc import DcGrid


def random_grid(seed, size, loops=0, tight=False, costs=False):
    """Wind farms and onshore terminals, some with shares, on a random tree with ``loops`` more lines."""
    rng = np.random.default_rng(seed)
    winds = max(1, 2 * size // 5)
    shared = size - winds if seed % 2 else max(2, (size - winds) // 2)
    shares = rng.uniform(1, 2, shared)
    terminals = []
    for k in range(size):
        a, b, c = rng.uniform(0.5, 1.5, 3) * (6.6, 1.8, 2.0)
        losses = {"a_mw": a, "b_kv": b, "c_rectifier_ohm": c, "c_inverter_ohm": 1.5 * c, "ac_kv": 360}
        terminal = {"name": f"T{k}", "rating_mva": rng.uniform(700, 1000), "losses": losses}
        if k < winds:
            terminal |= {"control": "power", "ac_power_mw": -rng.uniform(200, 600)}
        elif k < winds + shared:
            terminal["share"] = shares[k - winds] / shares.sum()
        if costs and k >= winds:
            terminal["cost"] = (rng.uniform(20, 60), rng.uniform(0, 0.02))
        if k == size - 1 and seed % 3 == 0:
            terminal["control"] = "voltage"
        terminals.append(terminal)
    order = rng.permutation(size)
    ends = [(order[k], order[rng.integers(k)]) for k in range(1, size)]
    ends += [rng.choice(size, 2, replace=False) for _ in range(loops)]
    lines = [{"from": f"T{i}", "to": f"T{j}", "resistance_ohm": rng.uniform(0.3, 4)} for i, j in ends]
    for line in lines if tight else ():
        line |= (
            {"limit_ka": rng.uniform(0.5, 1.5)} if rng.random() < 0.5 else {"limit_mw": rng.uniform(320, 960)}
        )
    return DcGrid(voltage_kv=640, terminals=terminals, lines=lines, loss_price=40 if costs else 1)


def converter_loss(terminal, inverting, rectifying):
    losses = terminal.losses
    amps = np.sqrt(3) * losses.ac_kv
    out, into = inverting / amps, rectifying / amps
    return (
        losses.a_mw
        + losses.b_kv * (out + into)
        + losses.c_inverter_ohm * out**2
        + losses.c_rectifier_ohm * into**2
    )


def nonlinear_solve(grid):
    """(losses, objective) by SLSQP from a flat start, or None. Each power is split by direction."""
    terminals, size, kv = grid.terminals, len(grid.terminals), grid.voltage_kv
    place = {terminal.name: k for k, terminal in enumerate(terminals)}
    starts, ends = (np.array([place[getattr(line, key)] for line in grid.lines]) for key in ("start", "end"))
    ohms = np.array([line.resistance_ohm for line in grid.lines])
    most_ka = np.array([line.limit_ka or 1e3 for line in grid.lines])
    most_mw = np.array([line.limit_mw or 1e6 for line in grid.lines])
    shared = [k for k, terminal in enumerate(terminals) if terminal.share is not None]
    linear, square = np.array([terminal.cost for terminal in terminals]).T
    unit = 500.0

    def unpack(x):
        v, out, into = kv + 5 * x[:size], unit * x[size : 2 * size], unit * x[2 * size :]
        lost = np.array([converter_loss(*each) for each in zip(terminals, out, into, strict=True)])
        return v, out - into, lost, (v[starts] - v[ends]) / ohms

    def figures(x):
        _, p, lost, current = unpack(x)
        losses = lost.sum() + ohms @ current**2
        return losses, grid.loss_price * losses - linear @ p + square @ p**2

    def balances(x):
        v, p, lost, current = unpack(x)
        leaving = np.bincount(starts, current, size) - np.bincount(ends, current, size)
        misses = [p[k] - terminals[k].share * p[shared].sum() for k in shared[:-1]]
        return np.r_[v * leaving + p + lost, misses] / unit

    def margins(x):
        v, _, _, current = unpack(x)
        loadings = (
            current / most_ka,
            -current / most_ka,
            v[starts] * current / most_mw,
            -v[ends] * current / most_mw,
        )
        return 1 - np.concatenate(loadings)

    bounds = [(0, 0) if t.control == "voltage" else (-0.01 * kv, 0.01 * kv) for t in terminals]
    for sign in (1, -1):
        for t in terminals:
            fixed = max(sign * t.ac_power_mw, 0) / unit
            bounds.append((fixed, fixed) if t.control == "power" else (0, t.rating_mva / unit))
    constraints = [{"type": "eq", "fun": balances}]
    if any(line.limit_ka or line.limit_mw for line in grid.lines):
        constraints.append({"type": "ineq", "fun": margins})
    result = minimize(
        lambda x: figures(x)[1] / grid.loss_price / 10,
        np.clip(0, *np.array(bounds).T),
        method="SLSQP",
        jac="3-point",
        bounds=bounds,
        constraints=constraints,
        options={"maxiter": 400, "ftol": 1e-11},
    )
    feasible = abs(balances(result.x)).max() < 1e-7 and margins(result.x).min() > -1e-7
    both_ways = np.minimum(result.x[size : 2 * size], result.x[2 * size :]).max() > 1e-7  # burns power
    return figures(result.x) if feasible and not both_ways else None
