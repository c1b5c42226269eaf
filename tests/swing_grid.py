"""Seeded random grids of classical machines with exciter-like lags, as linear plants."""

import numpy as np

from robustctl import PlantSet


def swing_grid(seed, machines=4, points=2, friction=0.25):
    """Inputs Pinj:k act through a lag. Outputs are line flows and speeds. One pole is at zero."""
    random = np.random.default_rng(seed)
    lines = [(k, k + 1) for k in range(machines - 1)] + [(0, k) for k in range(3, machines, 3)]
    stiffness, inertia = random.uniform(2, 9, len(lines)), random.uniform(0.6, 1.6, machines)
    centre = np.tile(inertia / inertia.sum(), (machines, 1))
    # Friction acts on the swings alone, so that it may be negative while the common speed stays damped.
    swings = np.eye(machines) - centre
    losses = swings @ np.diag(friction * random.uniform(0.5, 1.5, machines)) @ swings + 0.3 * centre
    incidence = np.zeros((len(lines), machines))
    for row, ends in enumerate(lines):
        incidence[row, list(ends)] = 1, -1
    one, none = np.eye(machines), np.zeros((machines, machines))
    plants = []
    for _ in range(points):
        flows = (stiffness * random.uniform(0.93, 1.07, len(lines)))[:, None] * incidence
        a = np.block(
            [
                [none, one, none],
                [-(incidence.T @ flows) / inertia[:, None], -losses, np.diag(1 / inertia)],
                [none, none, -20 * one],
            ]
        )
        c = np.block([[flows, np.zeros((len(lines), 2 * machines))], [none, one, none]])
        plants.append((a, np.vstack([none, none, 20 * one]), c))
    outputs = [f"P:L{k}:{i}-{j}" for k, (i, j) in enumerate(lines)] + [f"omega:{k}" for k in range(machines)]
    return PlantSet(plants, inputs=[f"Pinj:{k}" for k in range(machines)], outputs=outputs)


def disguised(plants, seed, output_units=None, input_units=None):
    """The same plants with states reordered and rescaled, differently at each point, and in other units."""
    random, changed = np.random.default_rng(seed), []
    rows = np.array([output_units(name) if output_units else 1.0 for name in plants.outputs])[:, None]
    columns = np.array([input_units(name) if input_units else 1.0 for name in plants.inputs])
    for plant in plants:
        order, scale = random.permutation(plant.nstates), 10 ** random.uniform(-3, 3, plant.nstates)
        a = plant.A[np.ix_(order, order)] * scale[:, None] / scale
        b, c = plant.B[order] * scale[:, None], plant.C[:, order] / scale
        changed.append((a, b * columns, rows * c, rows * plant.D * columns))
    return PlantSet(changed, plants.names, inputs=plants.inputs, outputs=plants.outputs)
