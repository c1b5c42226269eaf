"""A cable link's impedance margins, its shortest stable cable, and the dc-voltage gain of best margin."""

from robustctl.hvdc import CableLink, classify_modes, dc_impedances, loop_interactions, sweep_link

link = CableLink(cable={"length_km": 100})
print(classify_modes(link), end="\n\n")
print(dc_impedances(link), end="\n\n")
print(loop_interactions(link), end="\n\n")
print(sweep_link(link, "cable.length_km", [15, 30, 100, 250], margins=True), end="\n\n")
print(sweep_link(link, "T1.vdc_gain", [0.2, 0.55, 1, 2.5, 5, 10], margins=True))
