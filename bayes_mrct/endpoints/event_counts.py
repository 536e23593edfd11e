"""What the models of a yes-or-no outcome have in common, whatever their measure."""

from dataclasses import dataclass

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.answers import AnalysisSet
from bayes_mrct.endpoints.patients import PatientModel, per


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
