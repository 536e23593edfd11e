"""What a joint model holds, which its tables, checks and replicates all read."""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.likelihood import JointLikelihood
from bayes_mrct.endpoints.joint.marker import Marker
from bayes_mrct.endpoints.joint.patients import Visits
from bayes_mrct.endpoints.survival.model import PiecewiseData
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.contract import Model


@dataclass(frozen=True, kw_only=True)
class JointData(PiecewiseData):
    """The patients and their visits.

    Attributes
    ----------
    rows, design, grid
        With a row for each patient, even if the trial's table has one for each visit.
    source
        The name and the checksum of the visits' table.
    likelihood
        That of both outcomes, under the priors as they were first settled. The model's own
        ``likelihood`` has its present priors of the hazard.
    """

    marker: Marker
    visits: Visits
    source: dict[str, str]
    likelihood: JointLikelihood

    def random_effects(self, point: Array) -> Array:
        """Each patient's expected random effects at a parameter value: ``(r, patient)``."""
        effects = np.zeros((self.visits.n_random, len(self.design.region)))
        regions = zip(self.likelihood.regions, self.likelihood.layout.regions, strict=True)
        for patients, places in regions:
            effects[:, patients.rows] = patients.random_effects(point[places])[0]
        return effects


JointModel = Model[JointData, ParameterPriors]
