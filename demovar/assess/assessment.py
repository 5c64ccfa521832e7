"""A fit together with the risk that follows from it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from demovar._base import text
from demovar._base.errors import Notes
from demovar._base.record import Result, plain
from demovar.models.model import Draws
from demovar.risk.extinction import extinction_risk
from demovar.risk.result import Risk

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assessment(Result):
    """A whole analysis. It can be projected again, as its fit can.

    Attributes
    ----------
    fit : fit or posterior
    risk : Risk
    """

    fit: Any
    risk: Risk

    @property
    def params(self) -> Any:
        """The fit's estimates."""
        return self.fit.params

    @property
    def model(self) -> Any:
        """The fit's model."""
        return self.fit.model

    @property
    def n0(self) -> Any:
        """The present size according to the fit."""
        return self.fit.n0

    def draws(self, n: int = 2000, *, seed: int | None = None) -> Draws:
        """The fit's draws."""
        return self.fit.draws(n, seed=seed)

    def summary(self) -> text.Summary:
        """The finding first, then the estimates behind it, then the notes."""
        return text.summary(self.risk._overview(), self.fit._estimates(), notes=self.notes)

    def plot(self) -> "Figure":
        """The risk curve and its band."""
        return self.risk.plot()

    def _details(self) -> dict[str, Any]:
        details = {**self.fit._details(), **self.risk._details()}
        if (individuals := getattr(self.fit, "individuals", None)) is not None:
            details["individuals"] = plain(individuals._details())
        return details


def assess_fit(fit: Any, **projection: Any) -> Assessment:
    """Project a fit with the options of ``extinction_risk``, and gather every note."""
    risk = extinction_risk(fit, **projection)
    notes = Notes()
    notes.add(*getattr(getattr(fit, "individuals", None), "notes", ()), *risk.notes)
    settings = {"fit": fit.settings, "risk": risk.settings, "seed": risk.settings["seed"]}
    return Assessment(fit=fit, risk=risk, notes=notes, settings=settings, inputs=fit.inputs)
