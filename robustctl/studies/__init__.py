"""Run a study file."""

from typing import TYPE_CHECKING

from .._exports import lazy_getattr

if TYPE_CHECKING:
    from ._design import design_study, save_design
    from ._study import Study, load_study
else:
    __getattr__ = lazy_getattr(
        __name__,
        {
            "._compare": ["Comparison", "compare"],
            "._design": ["design_study", "save_design"],
            "._screen": ["Screening", "screen"],
            "._sharing": ["load_dc_grid", "run_sharing_study"],
            "._simulate": ["simulate"],
            "._study": ["Study", "load_study"],
            "._support": ["run_frequency_study"],
        },
    )

__all__ = ["Study", "design_study", "load_study", "save_design"]
