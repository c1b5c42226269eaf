"""Small figures with fixed margins. A layout engine would draw each one three times."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ._page import Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# All in inches.
_WIDTH, _RIGHT, _BELOW, _ABOVE = 5.0, 0.2, 0.5, 0.42
_LOOKS = ("axes.", "figure.", "font.", "grid.", "legend.", "lines.", "path.", "text.", "xtick.", "ytick.")


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """The margins suit Matplotlib's defaults, so a user's own settings are set aside."""
    import matplotlib

    defaults = matplotlib.rcParamsDefault
    looks = {key: defaults[key] for key in defaults if key.startswith(_LOOKS)}
    # The grid makes tick marks needless, and each takes as long to draw as a curve.
    with matplotlib.rc_context(
        looks | {"xtick.bottom": False, "ytick.left": False, "xtick.major.size": 0, "ytick.major.size": 0}
    ):
        yield


def panel(*heights: float, gap: float = 0.15) -> list[Axes]:
    """Axes of these heights, from the top down, in one figure."""
    from matplotlib.figure import Figure

    total = _BELOW + sum(heights) + gap * (len(heights) - 1) + _ABOVE
    figure, top, axes = Figure((_WIDTH, total)), total - _ABOVE, []
    for k, height in enumerate(heights):
        box = 0.85 / _WIDTH, (top - height) / total, (_WIDTH - 0.85 - _RIGHT) / _WIDTH, height / total
        axes.append(figure.add_axes(box))
        axes[-1].locator_params(nbins=5 if height > 1.3 else 3)
        axes[-1].locator_params(axis="x", nbins=5)
        top -= height + gap
        if k + 1 < len(heights):
            axes[-1].tick_params(labelbottom=False)
    return axes


def picture(ax: Axes, caption: str) -> Picture:
    """Finish a panel, widening its left margin if names or long numbers need that."""
    from matplotlib.figure import Figure
    from matplotlib.transforms import blended_transform_factory as blend

    assert isinstance(ax.figure, Figure)
    scales = [one.yaxis for one in ax.figure.axes]
    labels = [text for y in scales for text in y.get_major_formatter().format_ticks([*y.get_majorticklocs()])]
    left = max(0.092 * max(map(len, labels), default=0) + 0.3, 0.7)
    for one in ax.figure.axes:
        box = one.get_position()
        one.set_position((left / _WIDTH, box.y0, box.x1 - left / _WIDTH, box.height))
        # Labels at fixed places spare Matplotlib from measuring every tick.
        one.xaxis.set_label_coords(
            0.5, box.y0 - 0.27 / ax.figure.get_figheight(), blend(one.transAxes, ax.figure.transFigure)
        )
        one.yaxis.set_label_coords(0.2 / _WIDTH, 0.5, blend(ax.figure.transFigure, one.transAxes))
    return Picture(ax.figure, caption)
