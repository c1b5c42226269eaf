"""Compare the converter control modes Vdc-Vac, P-Vac, Vdc-Q and P-Q for damping the 68-bus grid."""

from pathlib import Path

from robustctl.studies import compare

folder = Path(__file__).parent / "control_modes"
print(compare([folder / f"{mode}.toml" for mode in ("vdc-vac", "p-vac", "vdc-q", "p-q")]))
