"""Small figures with fixed margins. A layout engine would draw each one three times."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ._page import Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# All in inches.
_WIDTH, _RIGHT, _BELOW, _ABOVE, _GAP = 5.0, 0.2, 0.5, 0.42, 0.15
_LOOKS = ("axes.", "figure.", "font.", "grid.", "legend.", "lines.", "path.", "text.", "xtick.", "ytick.")


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """The margins suit Matplotlib's defaults, so a user's own settings are set aside."""
    import matplotlib

    defaults = matplotlib.rcParamsDefault
    with matplotlib.rc_context({key: defaults[key] for key in defaults if key.startswith(_LOOKS)}):
        yield


def panel(*heights: float) -> list[Axes]:
    """Axes of these heights, from the top down, in one figure."""
    from matplotlib.figure import Figure

    total = _BELOW + sum(heights) + _GAP * (len(heights) - 1) + _ABOVE
    figure, top, axes = Figure((_WIDTH, total)), total - _ABOVE, []
    for k, height in enumerate(heights):
        box = 0.85 / _WIDTH, (top - height) / total, (_WIDTH - 0.85 - _RIGHT) / _WIDTH, height / total
        axes.append(figure.add_axes(box))
        top -= height + _GAP
        if k + 1 < len(heights):
            axes[-1].tick_params(labelbottom=False)
    return axes


def picture(ax: Axes, caption: str) -> Picture:
    """Finish a panel, widening its left margin if names or long numbers need that."""
    from matplotlib.figure import Figure

    formatter = ax.yaxis.get_major_formatter()
    labels = formatter.format_ticks(list(ax.yaxis.get_majorticklocs()))
    needed = 0.092 * max(map(len, labels), default=0) + (0.36 if ax.get_ylabel() else 0.25)
    assert isinstance(ax.figure, Figure)
    for one in ax.figure.axes if needed > 0.85 else ():
        box = one.get_position()
        one.set_position((needed / _WIDTH, box.y0, box.x1 - needed / _WIDTH, box.height))
    return Picture(ax.figure, caption)
