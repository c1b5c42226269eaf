import os
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder."""
    from robustctl.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def mtdc():
    from robustctl.studies import load_study

    return load_study("mtdc")


@pytest.fixture(scope="session")
def mtdc_design(mtdc):
    from robustctl.design import design_damping

    return design_damping(mtdc.plants, mtdc.loops, mtdc.goal, mtdc.options)
