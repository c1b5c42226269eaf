from .._shared import DEFAULT_OUT, OutOption, StudyArgument, show, show_written


def command(study: StudyArgument, out: OutOption = DEFAULT_OUT / "plants") -> None:
    """Write a study's linear models, one .npz per operating point."""
    from ..._files import check_writable
    from ...io import save_plants
    from ...studies._study import study_plants

    check_writable(out)
    plants = study_plants(study)
    show(plants)
    show_written(save_plants(plants, out))
