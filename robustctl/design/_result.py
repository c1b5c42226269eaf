"""What a design returns."""

from __future__ import annotations

from dataclasses import astuple, dataclass, field

from .._tables import Table, Tabular, number, percent
from ..linear._plant_set import PlantSet
from ..linear._system import System
from ._controller import Controller, controllers_table
from ._verification import Verification


@dataclass(frozen=True)
class Stage:
    """The figures after one step of the design, on the full model. None where a figure does not apply."""

    name: str
    damping: float | None
    sensitivity: float | None = None
    effort: float | None = None
    note: str = ""


@dataclass(frozen=True)
class SignalScore:
    """Each figure runs from 0 to 1."""

    signal: str
    score: float
    size: float
    consistency: float
    sparing: float


@dataclass(frozen=True, repr=False)
class SignalChoice(Tabular):
    """Why a loop got its signal. ``ranking`` holds the leading candidates, best first."""

    actuator: str
    signal: str
    reason: str
    ranking: tuple[SignalScore, ...]

    def _tables(self) -> list[Table]:
        rows = [(name, *(f"{value:.2f}" for value in values)) for name, *values in map(astuple, self.ranking)]
        columns = ("candidate", "score", "residue size", "phase consistency", "sparing")
        return [Table(f"Signal for {self.actuator}: {self.signal}", columns, rows, [self.reason])]


@dataclass(frozen=True)
class LeadLagSettings:
    """gain * s washout / (1 + s washout) / (1 + s filter) * the product of (1 + s lead) / (1 + s lag)."""

    actuator: str
    gain: float
    washout: float
    filter: float
    leads: tuple[float, ...]
    lags: tuple[float, ...]

    def _row(self) -> tuple[str, ...]:
        stages = ", ".join(f"{lead:.5g} / {lag:.5g}" for lead, lag in zip(self.leads, self.lags, strict=True))
        return self.actuator, f"{self.gain:.5g}", f"{self.washout:g}", f"{self.filter:.5g}", stages or "none"


@dataclass(frozen=True, eq=False, repr=False)
class Design(Tabular):
    """The best controllers found, whether or not they meet the goal. ``advice`` explains a miss."""

    controllers: tuple[Controller, ...]
    verification: Verification
    stages: tuple[Stage, ...]
    choices: tuple[SignalChoice, ...]
    advice: tuple[str, ...]
    _plants: PlantSet = field(repr=False)
    # Per loop, at the first point: the full SISO model and its reductions, each under a label.
    _reductions: tuple[dict[str, System], ...] = field(repr=False)
    lead_lags: tuple[LeadLagSettings, ...] = ()

    @property
    def met(self) -> bool:
        return self.verification.met

    def _stages_table(self) -> Table:
        rows = [
            (s.name, percent(None if s.damping == 1 else s.damping), number(s.sensitivity), number(s.effort))
            for s in self.stages
        ]
        columns = ("stage", "least damping (%)", "peak sensitivity", "effort")
        notes = [f"{stage.name}: {stage.note}" for stage in self.stages if stage.note]
        return Table("Stages, on the full model", columns, rows, notes)

    def _controller_tables(self) -> list[Table]:
        columns = ("actuator", "gain", "washout (s)", "low-pass (s)", "lead / lag (s)")
        settings = Table("Lead-lag settings", columns, [one._row() for one in self.lead_lags])
        return [controllers_table(self.controllers), *([settings] if self.lead_lags else [])]

    def _tables(self) -> list[Table]:
        choices = [table for choice in self.choices for table in choice._tables()]
        advice = [Table("What would help", notes=self.advice)] if self.advice else []
        return [
            *choices,
            *self._controller_tables(),
            self._stages_table(),
            *self.verification._tables(),
            *advice,
        ]
