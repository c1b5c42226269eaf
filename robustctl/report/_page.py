"""One self-contained HTML page, with the verdict first."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._tables import Table, Tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


@dataclass(frozen=True)
class Picture:
    figure: Figure
    caption: str


Part = str | Table | Tabular | Picture


def new_figure(width: float = 9.0, height: float = 4.0) -> Figure:
    """Sizes in inches. The figure is not pyplot's, so it needs no display and no closing."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def page(title: str, verdict: str, met: bool, sections: Sequence[tuple[str, Sequence[Part]]]) -> str:
    """``sections`` holds (heading, parts). All text is escaped."""
    body = "".join(
        f"<h2>{html.escape(heading)}</h2>{''.join(map(_html, parts))}" for heading, parts in sections
    )
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{html.escape(title)}</title>'
        f'<h1>{html.escape(title)}</h1><p class="{"met" if met else "missed"}">{html.escape(verdict)}</p>'
        f"{body}</html>"
    )


def _html(part: Part) -> str:
    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>"
    if isinstance(part, Picture):
        buffer = io.BytesIO()
        part.figure.savefig(buffer, format="png")
        data, caption = base64.b64encode(buffer.getvalue()).decode(), html.escape(part.caption)
        return f'<figure><img alt="{caption}" src="data:image/png;base64,{data}"><p>{caption}</p></figure>'
    return part._repr_html_()
