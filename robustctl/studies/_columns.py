"""What the power-sharing and frequency studies share: finding their file, and writing columns as CSV."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import PathLike, csv_cell
from ._source import read_study


def read_kind(source: PathLike, table: str, example: str) -> tuple[Path, dict[str, Any]]:
    path, data = read_study(source)
    if table not in data:
        raise InputError(
            f"'{source}' has no [{table}] table. For a file to start from: robustctl init {example}"
        )
    return path, data


def columns_csv(columns: Mapping[str, Any]) -> str:
    """Columns of numbers or text, of one length. NaN leaves its cell empty."""

    def cell(value: Any) -> str:
        return csv_cell(value) if isinstance(value, str) else f"{value:.9g}" if value == value else ""

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(csv_cell, columns))
    writer.writerows(map(cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()
