"""What a joint model holds, apart from its methods, which its tables and trajectories read."""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.likelihood import JointLikelihood
from bayes_mrct.endpoints.joint.marker import Marker
from bayes_mrct.endpoints.joint.patients import Visits
from bayes_mrct.endpoints.survival.classical import HazardModel


@dataclass(frozen=True, kw_only=True)
class JointData(HazardModel):
    """The patients, their visits, and the likelihood of both.

    Attributes
    ----------
    rows, design, grid
        With a row for each patient, even if the trial's table has one for each visit.
    source
        The name and the checksum of the visits' table.
    """

    marker: Marker
    visits: Visits
    source: dict[str, str]
    likelihood: JointLikelihood

    def random_effects(self, point: Array) -> Array:
        """Each patient's expected random effects at a parameter value: ``(r, patient)``."""
        effects = np.zeros((self.visits.n_random, len(self.time)))
        for data, places in zip(
            self.likelihood.regions, self.likelihood.layout.regions, strict=True
        ):
            effects[:, data.rows] = data.random_effects(point[places])[0]
        return effects
