"""Saves what Octave cannot: version 7.3, and objects as today's MATLAB stores them.

Run it in this folder, after make_samples.m. The matio_*.mat files here were saved by mat-io 1.0.2, which
shares no code with robustctl's reader.
"""

import numpy as np
from matio import load_from_mat, save_to_mat
from matio.utils.matclass import MatlabOpaque

for form in ("v7", "struct", "struct_array", "cell_of_structs", "3d", "descriptor", "lower_case_padded"):
    save_to_mat(
        f"matio_73_{form.replace('v7', 'plain')}.mat", load_from_mat(f"octave_{form}.mat"), version="v7.3"
    )

matrices = load_from_mat("octave_bare.mat")
names = np.array([["vref 1", "Pinj:8"]], dtype=np.dtypes.StringDType())
for version, label in (("v7", "7"), ("v7.3", "73")):
    model = MatlabOpaque(properties=matrices, classname="ss", type_system="MCOS")
    save_to_mat(f"matio_{label}_object.mat", {"sys": model}, version=version)
    save_to_mat(f"matio_{label}_strings.mat", {**matrices, "inputs": names}, version=version)
