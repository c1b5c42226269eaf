"""A meshed five-terminal dc grid inside the 68-bus grid: its flows, its modes, and the loss of a dc line."""

from pathlib import Path

from robustctl.grid import Event, SimulationOptions, linearize, load_case, power_flow, simulate
from robustctl.linear import match_modes

case = load_case(Path(__file__).parent / "five_terminal_case.toml")
signals = power_flow(case).signals
for terminal in ("T1", "T2", "T3", "T4", "T5"):
    megawatts = case.base_mva * signals[f"Pconv:{terminal}"]
    print(f"{terminal}: {megawatts:6.1f} MW into the ac grid at {signals[f'Vdc:{terminal}']:.4f} pu dc")
print(match_modes(linearize(case), max_damping=0.1))

trip = Event(kind="trip", line="D12", watch="Vdc:T2")
(run,) = simulate(case, trip, options=SimulationOptions(duration=5, record=["Idc:*"])).runs
print("Dc currents (pu) before and after D12 trips:")
for name, current in run.series.items():
    if name.startswith("Idc:"):
        print(f"  {name} {current[0]:6.2f} {current[-1]:6.2f}")
