"""How a solve is run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    tol: float = 1e-6
    abs_tol: float = 0.0
    max_rounds: int = 200
    time_limit: float | None = None
    backend: str = "auto"
    workers: int | None = None
    address: str | None = None
    checkpoint: str | None = None

    def allowed_gap(self, objective: float, attack_loss: float) -> float:
        """The most by which an `optimal` plan's loss may exceed its bound."""
        return max(self.tol * attack_loss, 1e-10 * objective, self.abs_tol)
