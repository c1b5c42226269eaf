"""Run a study file."""

from typing import TYPE_CHECKING

from .._exports import lazy_getattr

if TYPE_CHECKING:
    from ._compare import compare
    from ._comparison import Comparison, ComparisonEntry
    from ._design import design_study, save_design
    from ._link import LinkStudy, load_link_study
    from ._screen import ScreenedCase, Screening, screen
    from ._sharing import load_dc_grid, run_sharing_study
    from ._simulate import simulate
    from ._study import Study, load_study
    from ._support import run_frequency_study
    from ._tune import tune_study
else:
    __getattr__ = lazy_getattr(
        __name__,
        {
            "._compare": ["compare"],
            "._comparison": ["Comparison", "ComparisonEntry"],
            "._design": ["design_study", "save_design"],
            "._link": ["LinkStudy", "load_link_study"],
            "._screen": ["ScreenedCase", "Screening", "screen"],
            "._sharing": ["load_dc_grid", "run_sharing_study"],
            "._simulate": ["simulate"],
            "._study": ["Study", "load_study"],
            "._support": ["run_frequency_study"],
            "._tune": ["tune_study"],
        },
    )

__all__ = [
    "Comparison",
    "ComparisonEntry",
    "LinkStudy",
    "ScreenedCase",
    "Screening",
    "Study",
    "compare",
    "design_study",
    "load_dc_grid",
    "load_link_study",
    "load_study",
    "run_frequency_study",
    "run_sharing_study",
    "save_design",
    "screen",
    "simulate",
    "tune_study",
]
