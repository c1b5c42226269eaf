"""CPU time of the design report, Matplotlib's import included, and of an export checked in closed loop."""

import os
import tempfile
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from robustctl.io import export_controllers
from robustctl.studies import design_study, load_study

study = load_study("mtdc")
design = design_study(study)
str(design)  # `robustctl design` computes these tables anyway

start = time.process_time()
from robustctl.report import design_report  # noqa: E402

text = design_report(study.title, design)
print(f"Design report: {time.process_time() - start:.2f} s of CPU, {len(text.encode()) / 1000:.0f} kB")

with tempfile.TemporaryDirectory() as folder:
    start = time.process_time()
    export_controllers(design.controllers, folder, plants=study.plants, goal=study.goal, loops=study.loops)
print(f"Export, checked in closed loop: {time.process_time() - start:.2f} s of CPU")
