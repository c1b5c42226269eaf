"""What a mode is made of: participation, shape and residues."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, unknown_name
from ..linear._modes import Mode
from ..linear._residues import Residues, signal_kind
from ..linear._system import Array, find_signals
from ._style import COLOURS, GREY, label_axes, legend, literal, say_empty

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAME_LENGTH = 22
_SPEED = re.compile(r"(?<![a-z])(speed|omega|d?w)(?![a-z])", re.IGNORECASE)


def plot_participation(ax: Axes, mode: Mode | Mapping[str, float], count: int = 8) -> None:
    """The states that take most part in a mode. A mapping from name to share serves too."""
    if not isinstance(mode, Mode | Mapping):
        raise InputError("Give one mode, like modes(model)[0], or a mapping from name to share.")
    shares = dict(zip(mode.states, mode.participation, strict=True)) if isinstance(mode, Mode) else mode
    names = sorted(shares, key=lambda name: -shares[name])[:count]
    _bars(ax, names, {"": np.array([100 * shares[name] for name in names])}, "participation (%)")


def plot_mode_shape(ax: Axes, mode: Mode, states: Sequence[str] | None = None, count: int = 8) -> None:
    """Who swings against whom: each state's swing in phase with the largest, which counts as 1.

    By default the states are the machine speeds, or without such names those that take most part.
    """
    if not isinstance(mode, Mode):
        raise InputError("Give one mode, like modes(model)[0].")
    if states is None:
        chosen = speed_states(mode) or np.argsort(-mode.participation, kind="stable")[:count].tolist()
    else:
        chosen = find_signals("state", states, mode.states)
    shape = mode.shape[chosen]
    shape = shape / (shape[np.argmax(abs(shape))] or 1) if len(shape) else shape
    shown = np.argsort(-abs(shape), kind="stable")[:count]
    # Keep the other side of the swing in view, even where one side has all the largest entries.
    against = [k for k in np.argsort(shape.real, kind="stable")[: count // 3] if shape[k].real < -0.02]
    shown = np.array(list(dict.fromkeys([*against, *shown]))[:count], int)
    shown = shown[np.argsort(-shape[shown].real, kind="stable")]
    names, swing = [mode.states[chosen[k]] for k in shown], shape[shown].real
    _bars(ax, names, {"": swing}, "swing in phase with the largest (ratio)")
    for bar, value in zip(ax.containers[-1], swing, strict=True):
        bar.set_facecolor(COLOURS[int(value < 0)])
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_xlim(-1.05, 1.05)


def speed_states(mode: Mode) -> list[int]:
    """The machine speeds, known by name; none if the mode is no swing between machines."""
    speeds = [k for k, name in enumerate(mode.states) if _SPEED.search(name)]
    return speeds if len(speeds) > 1 and mode.participation[speeds].sum() > 0.1 else []


def plot_residues(
    ax: Axes, residues: Residues, kind: str | None = None, count: int = 8, chosen: str | None = None
) -> None:
    """How well each signal sees the four weakest modes from one actuator, averaged over operating points.

    Only signals of one ``kind`` share a unit: by default that of ``chosen``, which is always shown and is
    marked, or else the first signal's. The others shown come closest to the best for some mode.
    """
    if not isinstance(residues, Residues):
        raise InputError("Give the result of robustctl.linear.residues.")
    marked = find_signals("signal", [] if chosen is None else [chosen], residues.signals)
    kinds = [signal_kind(name) for name in residues.signals]
    kind = kinds[marked[0] if marked else 0] if kind is None else kind
    if kind not in kinds:
        raise unknown_name("kind of signal", kind, dict.fromkeys(kinds))
    quantity = "residue size (signal per actuator unit, 1/s)"
    if not len(residues.poles):
        say_empty(ax, "No weak mode")
        label_axes(ax, quantity, "")
        return
    poles = residues.poles
    weakest = np.sort(np.argsort(np.nanmin(-poles.real / abs(poles), axis=1), kind="stable")[:4])
    alike = np.array(kinds) == kind
    sizes = np.nanmean(abs(residues.values[weakest]), axis=1) * alike
    shares = sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)
    score = shares.max(axis=0) + 0.01 * shares.mean(axis=0)
    ranked = [int(k) for k in np.argsort(-score, kind="stable") if alike[k]]
    kept = list(dict.fromkeys([*marked, *ranked]))[:count]
    shown = [k for k in ranked if k in kept]
    labels = [f"{np.nanmean(poles[k].imag) / (2 * np.pi):.2f} Hz" for k in weakest]
    labels = [f"{text} ({k + 1})" if labels.count(text) > 1 else text for k, text in enumerate(labels)]
    groups = dict(zip(labels, sizes[:, shown], strict=True))
    _bars(ax, [residues.signals[k] for k in shown], groups, quantity)
    for text, k in zip(ax.get_yticklabels(), shown, strict=True):
        text.set_fontweight("bold" if k in marked else "normal")


def _bars(ax: Axes, names: Sequence[str], groups: Mapping[str, Array], quantity: str) -> None:
    places, height = np.arange(len(names)), 0.75 / len(groups)
    for k, (label, values) in enumerate(groups.items()):
        style: dict[str, Any] = {"color": COLOURS[k], "label": label or None, "linewidth": 0}
        ax.barh(places + (k - (len(groups) - 1) / 2) * height, values, height, **style)
    ax.set_yticks(places, [literal(name, NAME_LENGTH) for name in names])
    ax.set_ylim(max(len(names), 3) - 0.4, -0.6)
    label_axes(ax, quantity, "")
    ax.yaxis.grid(False)
    legend(ax)
