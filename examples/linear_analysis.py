"""Find the weak modes of the 68-bus grid, the signals that show them, and a small model of one loop."""

from robustctl import balanced_truncation, load_study
from robustctl.linear import match_modes, residues

plants = load_study("mtdc").plants
print(match_modes(plants, max_damping=0.10))

line_powers = [name for name in plants.outputs if name.startswith("P:")]
found = residues(plants, "T2.vac_ref", line_powers)
print(found)

loop = plants.select(["T2.vac_ref"], [found.ranking(mode=0)[0]])[0]
print(balanced_truncation(loop, order=8, band_hz=(0.25, 1.0)))
