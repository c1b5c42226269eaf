"""Run a study file."""

from ._study import Study, load_study

__all__ = ["Study", "load_study"]
