"""One controller for a machine at three loadings, with a certificate that holds at all of them."""

import control

from robustctl import PlantSet
from robustctl.lmi import cone, decay_rate, disc, state_feedback, two_step


def machine(synchronising, damping):
    """A swing driven through a lagging actuator; the speed is measured."""
    a = [[0, 1, 0], [-synchronising, -damping, 4], [0, 0, -10]]
    return control.ss(a, [[0], [0], [10]], [[0, 1, 0]], 0, inputs="power", outputs="speed")


plants = PlantSet({"light": machine(18, 0.3), "normal": machine(16, 0.1), "heavy": machine(14, -0.1)})
region = cone(0.15) & decay_rate(0.3) & disc(60)

print(state_feedback(plants, region))

design = two_step(plants, region, h2=1, hinf=0.5, effort_weight=control.tf([5, 10], [1, 50]))
print(design)
print(control.tf(design.controller))
