from pathlib import Path

import pytest

from robustctl.grid import load_case

SAMPLE = Path(__file__).parents[1] / "samples" / "case-format-1.toml"


@pytest.fixture(scope="session")
def small():
    """Two machines and one of every device."""
    return load_case(SAMPLE)


@pytest.fixture
def extended(tmp_path):
    """Read a case that adds the given text to the small one."""

    def read(text):
        (tmp_path / "base.toml").write_bytes(SAMPLE.read_bytes())
        (tmp_path / "case.toml").write_text(f'extends = "base.toml"\n{text}', encoding="utf-8")
        return load_case(tmp_path / "case.toml")

    return read
