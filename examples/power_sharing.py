"""Share 140 MW of wind 40/20/40: droop alone, then with the secondary control, then through an outage."""

from robustctl.hvdc import DcCondition, dc_power_flow, share_power, simulate_sharing
from robustctl.studies import load_dc_grid

grid = load_dc_grid("mtdc5")
print(dc_power_flow(grid), share_power(grid), sep="\n\n")

outage = [DcCondition(), DcCondition(time_s=1, outages=["VSC3"]), DcCondition(time_s=2)]
for secondary in (False, True):
    print(f"\n{simulate_sharing(grid, outage, duration_s=3, secondary=secondary)}")
