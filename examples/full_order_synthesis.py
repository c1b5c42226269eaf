"""H-infinity, pole-region and mixed designs for a lightly damped swing, on one generalised plant."""

import control

from robustctl import synthesize
from robustctl.lmi import cone, disc

# States: angle and speed. The load and the control both act on the speed, which is measured with noise.
plant = control.ss(
    [[0, 1], [-16, -0.2]],
    [[0, 0, 0], [1, 0, 1]],
    [[4, 0], [0, 0], [0, 1]],
    [[0, 0, 0], [0, 0, 0.5], [0, 0.1, 0]],
    inputs=["load", "noise", "power"],
    outputs=["swing", "effort", "speed"],
)

print(synthesize(plant, nmeas=1, ncon=1), end="\n\n")
print(synthesize(plant, 1, 1, region=cone(0.4) & disc(30)), end="\n\n")

# The least effort that keeps the swing's peak gain under 1.
thrifty = synthesize(plant, 1, 1, "h2", h2_outputs=["effort"], hinf_outputs=["swing"], max_hinf=1)
print(thrifty)
print(control.tf(thrifty.controller))
