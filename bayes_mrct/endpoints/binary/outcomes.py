"""What the models of a yes-or-no outcome have in common, whatever their measure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.inference import Variables
from bayes_mrct.model.classical import PatientModel, per
from bayes_mrct.model.records import AnalysisSet, OutcomeDistribution


@dataclass(frozen=True, kw_only=True)
class EventCounts(PatientModel):
    """Each row's events and patients; ``total`` is one for a single patient."""

    events: Array
    total: Array

    def analysis_set(self) -> AnalysisSet:
        return AnalysisSet(self.rows, self.design, self.total)

    def arm_summary(self) -> dict[str, Array]:
        by_arm = self.analysis_set().by_arm
        events = by_arm(self.events).astype(int)
        return {"events": events, "risk": per(events, by_arm(self.total))}

    def _binomial(self, log_odds: Callable[[Variables, Array], Array]) -> OutcomeDistribution:
        """The distribution of the events, given the rows' log odds in each draw."""
        events, total = self.events, self.total

        def simulate(draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
            return rng.binomial(total[rows].astype(np.int64), special.expit(log_odds(draws, rows)))

        def log_density(draws: Variables, rows: Array) -> Array:
            linear, y, n = log_odds(draws, rows), events[rows], total[rows]
            ways = -np.log1p(n) - special.betaln(y + 1, n - y + 1)
            return ways + y * linear - n * np.logaddexp(0, linear)

        return OutcomeDistribution(
            "events",
            self.design,
            events,
            True,
            simulate,
            variable="events",
            constants={"total": total.astype(np.int64)},
            log_density=log_density,
            statistic="Risk",
            size=total,
            has_shape=False,
        )
