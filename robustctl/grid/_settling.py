"""Settling time, measured alike with and without the controllers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..linear._system import Array
from ._event import Event
from ._run import Run

_FINAL_SHARE = 0.1  # of the response, whose mean is the final value
_PROOF_SHARE = 0.2  # of the response, which must lie in the band
_STILL = 1e-7  # a swing under this is the integrator's noise


def with_settling(runs: Sequence[Run], events: Sequence[Event], share: float) -> tuple[Run, ...]:
    """The runs with their settling times.

    The band is ``share`` of the largest swing around the final value after the last switching. The run
    without controllers sets it for both, so that a controller gains nothing from a larger first swing.
    """
    spans = {event.name: event._span() for event in events}
    errors = {run: _error(run, spans[run.event][1]) for run in runs if not run.failure}
    swings: dict[tuple[str, str], float] = {}
    for run in sorted(errors, key=lambda run: run.closed):
        swings.setdefault((run.event, run.point), float(errors[run][1].max()))

    def seconds(run: Run) -> float:
        if run.failure:
            return math.inf
        time, error = errors[run]
        band = max(share * swings[run.event, run.point], _STILL * max(1.0, abs(run[run.watched][0])))
        outside = np.flatnonzero(error > band)
        if not len(outside):
            return 0.0
        if time[outside[-1]] >= time[-1] - _PROOF_SHARE * np.ptp(time):
            return math.inf
        return float(time[outside[-1] + 1] - spans[run.event][0])

    return tuple(replace(run, settling_time=seconds(run)) for run in runs)


def _error(run: Run, free_from: float) -> tuple[Array, Array]:
    """The distance of the watched signal from its final value, after the last switching."""
    after = run.time > min(free_from + 1e-9, run.time[-2])
    time, values = run.time[after], run[run.watched][after]
    return time, abs(values - values[time >= time[-1] - _FINAL_SHARE * np.ptp(time)].mean())
