"""How much does an MMC's own energy lift the nadir, and how fast do its submodules settle?"""

from robustctl.hvdc import (
    FrequencySystem,
    MmcDesign,
    dc_dynamics,
    frequency_response,
    sweep_frequency,
    sweep_settling,
)

converter = MmcDesign(
    power_mw=150, rating_mva=200, dc_kv=200, submodules=80, capacitance_uf=4000, arm_mh=30, arm_ohm=1
)
system = FrequencySystem(load_mw=750, converter_share=0.6, load_step=0.02)

print(f"Stored energy: {converter.stored_kj_per_mw:.0f} kJ/MW")
for result in (
    frequency_response(system, converter),
    sweep_frequency(system, converter, capacitances_uf=[4000, 8000], converter_shares=[0.4, 0.8]),
    dc_dynamics(converter),
    sweep_settling(converter, capacitances_uf=[4000, 8000], inductances_mh=[15, 30]),
):
    print(f"\n{result}")
