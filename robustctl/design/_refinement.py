"""Tune all loops together by SLSQP: first meet the rules, then lower the effort."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Sequence
from enum import Enum

import numpy as np
from scipy.optimize import linear_sum_assignment, minimize

from ..linear._system import Array
from ._figures import PER_SENSITIVITY, Candidate, Figures
from ._problem import Problem, Scenario

_ROUNDS = 8  # of adding violated scenarios
_PATIENCE = 20  # iterations without progress that end a run
_SHARPNESS = 20  # of the smooth maximum of effort over plants
_PER_DAMPING = 10.0  # brings slacks and shortfalls to the size of the other variables


class _Aim(Enum):
    """The prices of effort, of a shortfall in damping, and of harm."""

    RULES = 0.003, 0.3, 6.0
    DAMPING = 0.003, 0.3, 0.3
    EFFORT = 0.1, 3.0, 6.0


class _Finished(Exception):
    pass


class _Run:
    """One call of SLSQP. Its variables are the parameters, the shortfall of damping, and the harm.

    The last two keep every subproblem feasible. Their prices and the effort's make the objective.
    """

    def __init__(
        self, problem: Problem, scenarios: Sequence[Scenario], level: float, margin: float, aim: _Aim
    ) -> None:
        self.problem, self.scenarios, self.level, self.margin = problem, scenarios, level, margin
        self.thrifty, self.peaks_count = aim is _Aim.EFFORT, aim is not _Aim.DAMPING
        self.effort_price, self.prices = aim.value[0], np.array(aim.value[1:])
        # Whether the rules can be met must not depend on the user's units.
        self.weights = problem.effort_weights if self.thrifty else np.ones_like(problem.effort_weights)
        self.followed: Array | None = None
        self.latest: tuple[Figures, Array] | None = None
        self.best: Candidate | None = None
        self.merit = np.inf
        self.history: list[float] = []

    def at(self, z: Array) -> tuple[Figures, Array]:
        """The figures, and which poles fill the constraints' slots."""
        x = np.clip(z[:-2], self.problem.lower, self.problem.upper)
        if self.latest is None or not np.array_equal(self.latest[0].x, x):
            figures = Figures(self.problem, x, self.scenarios, self.level, self.margin, self.peaks_count)
            chosen = np.argsort(figures.slacks, axis=1)[:, : self.problem.weak_count + 5]
            # A slot must keep its pole from step to step, or SLSQP learns a false curvature.
            for row, before in enumerate(() if self.followed is None else self.followed):
                here = figures.poles[row, chosen[row]]
                chosen[row] = chosen[row, linear_sum_assignment(abs(before[:, None] - here) ** 0.5)[1]]
            self.latest = figures, chosen
            self._remember(figures)
        return self.latest

    def _remember(self, figures: Figures) -> None:
        lacks = _PER_DAMPING * np.array([figures.lacks.max(), figures.harms.max()])
        # SLSQP cuts corners, so a thrifty point that lacks a little is worth keeping: it is mended later.
        merit = self._size(figures)[0] + 10 * lacks.sum() if self.thrifty else lacks @ self.prices * 10
        if self.best is None or merit < self.merit:
            self.merit, self.best = float(merit), figures.candidate

    def _size(self, figures: Figures) -> tuple[float, Array]:
        """The logarithm of a smooth maximum of the squared effort, and its slopes by each plant's."""
        if self.thrifty:
            powers = figures.powers + 1e-18
        else:
            powers = figures.sweep.powers(self.weights) + self.problem.focus[0]
        shares = (powers / powers.max()) ** _SHARPNESS
        return float(np.log(powers.max()) + np.log(shares.sum()) / _SHARPNESS), shares / shares.sum() / powers

    def objective(self, z: Array) -> float:
        return float(self.effort_price * self._size(self.at(z)[0])[0] + self.prices @ z[-2:])

    def gradient(self, z: Array) -> Array:
        figures = self.at(z)[0]
        slopes = figures.sweep.power_slopes(self.weights, self._size(figures)[1])
        return np.asarray(np.r_[self.effort_price * slopes, self.prices])

    def constraints(self, z: Array) -> Array:
        figures, chosen = self.at(z)
        slacks, soft = (
            np.take_along_axis(item, chosen, 1).ravel() for item in (figures.slacks, figures.soft)
        )
        poles = _PER_DAMPING * slacks + np.where(soft, z[-2], z[-1])
        return np.asarray(np.r_[poles, _PER_DAMPING * figures.room.ravel() + z[-1]])

    def jacobian(self, z: Array) -> Array:
        figures, chosen = self.at(z)
        self._stop_when_done()
        self.followed = np.take_along_axis(figures.poles, chosen, 1)
        slopes = figures.slack_slopes(chosen), -PER_SENSITIVITY * figures.sweep.peak_slopes(figures.places)
        rows = np.vstack([item.reshape(-1, len(figures.x)) for item in slopes])
        soft = np.r_[np.take_along_axis(figures.soft, chosen, 1).ravel(), np.zeros(figures.room.size, bool)]
        return np.asarray(np.c_[_PER_DAMPING * rows, soft, ~soft])

    def _stop_when_done(self) -> None:
        self.history.append(self.merit)
        stalled = len(self.history) > _PATIENCE and self.history[-_PATIENCE] - self.merit < 0.01
        if stalled or (not self.thrifty and self.merit == 0):
            raise _Finished

    def solve(self, x: Array, iterations: int) -> Candidate:
        figures, problem = self.at(np.r_[x, 0.0, 0.0])[0], self.problem
        lacks = np.array([figures.lacks.max(), figures.harms.max()]) + self.margin / 2
        with contextlib.suppress(_Finished, np.linalg.LinAlgError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            minimize(
                self.objective,
                np.r_[figures.x, _PER_DAMPING * lacks],
                jac=self.gradient,
                method="SLSQP",
                bounds=np.c_[np.r_[problem.lower, 0, 0], np.r_[problem.upper, 100, 100]],
                constraints={"type": "ineq", "fun": self.constraints, "jac": self.jacobian},
                options={"maxiter": iterations, "ftol": 1e-7},
            )
        assert self.best
        return self.best


def _first_scenarios(problem: Problem) -> list[Scenario]:
    """The least and the most damped point, at both ends of the delay range."""
    worst, best = (int(k) * problem.delays_per_point for k in np.argsort(problem.open_damping)[[0, -1]])
    last = problem.delays_per_point - 1
    wanted = {Scenario(plant) for plant in (worst, worst + last, best, best + last)}
    wanted |= {Scenario(worst + last, lost) for lost in range(len(problem.structures))}
    return [one for one in problem.scenarios if one in wanted]


class Refiner:
    """Works on a few scenarios, and adds the others when it finds them violated."""

    def __init__(self, problem: Problem, margin: float) -> None:
        self.problem, self.margin, self.active = problem, margin, _first_scenarios(problem)

    def reach(self, x: Array, level: float) -> Candidate:
        """Come as near to ``level`` as the other rules allow."""
        return min(self._rounds(x, level, _Aim.RULES, 150), key=Candidate.rank)

    def explore(self, x: Array, level: float) -> Candidate:
        """As ``reach``, but on a miss also try a detour: damping first, the other rules afterwards.

        The way from an unstable or undamped plant to a good design leads through high sensitivity.
        """
        straight = self.reach(x, level)
        if straight.reaches(level):
            return straight
        detour = self._rounds(x, level, _Aim.DAMPING, 60)[-1]
        return min(straight, self.reach(detour.x, level), key=Candidate.rank)

    def economise(self, start: Candidate, iterations: int) -> Candidate:
        """Lower the effort at the start's level."""
        near = self._rounds(start.x, start.level, _Aim.EFFORT, iterations)[-1]
        return min(start, self.reach(near.x, start.level), key=Candidate.rank)

    def _rounds(self, x: Array, level: float, aim: _Aim, iterations: int) -> list[Candidate]:
        problem, found = self.problem, []
        for _ in range(_ROUNDS):
            local = _Run(problem, self.active, level, self.margin, aim).solve(x, iterations)
            x = local.x
            figures = Figures(problem, x, problem.scenarios, level, self.margin, aim is not _Aim.DAMPING)
            found.append(figures.candidate)
            excess = np.maximum(figures.lacks - (level - local.level), figures.harms - local.harm)
            tolerated = 1e-6 if aim is _Aim.RULES else 2 * self.margin
            missing = [problem.scenarios[k] for k in np.argsort(-excess)[:3] if excess[k] > tolerated]
            if not missing:
                break
            self.active = [one for one in problem.scenarios if one in self.active or one in missing]
        return found
