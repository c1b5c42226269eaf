"""Tune the stabilisers and converters of the 68-bus grid, as tune_grid.toml beside this file describes."""

from pathlib import Path

from robustctl.studies import tune_study

tuning = tune_study(Path(__file__).with_suffix(".toml"))
print(tuning)
if not tuning.met:
    raise SystemExit(1)
