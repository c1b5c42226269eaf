"""What a study says about an ANDES case."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from ..._schema import Record


class Settings(Record):
    """The table [plant.andes]. docs/andes.md explains each key."""

    inputs: tuple[str, ...] = ()
    lag: float = Field(0.02, ge=1e-3)
    zip: tuple[float, float, float] | None = None
    ignore: tuple[str, ...] = ()
    step: float = Field(0.02, ge=1e-4, le=0.1)

    @field_validator("lag")
    @classmethod
    def _is_in_seconds(cls, lag: float) -> float:
        if lag > 5:
            raise ValueError(f"A lag is in seconds: for {lag:g} ms write {lag / 1000:g}.")
        return lag

    @field_validator("zip")
    @classmethod
    def _sums_to_one(cls, shares: tuple[float, float, float] | None) -> Any:
        if shares and abs(sum(shares) - 1) > 1e-6:
            raise ValueError(f"The shares of Z, I and P add up to {sum(shares):g}. Make that 1.")
        return shares


@dataclass(frozen=True)
class Source:
    """The files, the settings, and the values that are set at every operating point."""

    case: Path
    dyr: Path | None = None
    settings: Settings = field(default_factory=Settings)
    changes: dict[str, Any] = field(default_factory=dict)
    _warned: set[str] = field(default_factory=set)

    def warn(self, message: str) -> None:
        """The case is read again for every point and run, but each doubt is raised once."""
        from ._runtime import log

        if message not in self._warned:
            self._warned.add(message)
            log.warning("Warning: %s", message)
