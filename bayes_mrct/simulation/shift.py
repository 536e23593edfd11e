"""The covariate-shift assessment as a method of a simulation study."""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.analyses.shift.options import Options
from bayes_mrct.analyses.shift.steps import Comparison, can_compare, is_significant
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.errors import announce
from bayes_mrct.model.endpoint import Endpoint

_NUMBERS = ("one_step_overall", "one_step_rest", "two_step", "interaction_rejected")


@dataclass(frozen=True, kw_only=True)
class CovariateShiftMethod(Options):
    """How often :func:`covariate_shift` calls a region consistent, for ``simulate(custom=...)``.

    Its figures are ``significant``, the share of trials that are so overall, and among these the
    shares that meet ``one_step_overall``, ``one_step_rest`` and ``two_step``, and that have the
    ``interaction_rejected``.

    Parameters
    ----------
    region
        The region to assess. Without one, the last four figures are given for each.
    modifiers, categorical
        Baseline columns that may modify the effect, by default the simulated covariates, and
        those of them whose numbers are codes.
    first, second
        The fractions of the other regions' benefit to keep at the two steps.
    alpha, interaction_alpha
        The levels of the one-sided overall test, and of the test that the modifiers act alike.
    learner, folds, horizon, seed
        As in :func:`covariate_shift`.

    Examples
    --------
    >>> from bayes_mrct.simulation import ContinuousTrials, Covariate, simulate
    >>> age = Covariate("age", mean=[0, 1], modifier=1)
    >>> trials = ContinuousTrials(sizes=[60, 340], sd=1, covariates=[age], better="higher")
    >>> custom = {"shift": CovariateShiftMethod(region="Region 1")}
    >>> result = simulate(trials, methods=[], custom=custom, replicates=20, workers=1)
    >>> bool(result["two_step"].item() > result["one_step_rest"].item())
    True
    """

    def __call__(self, trial: Trial, endpoint: Endpoint) -> dict[str, Array | bool]:
        sample, effects, chosen = self._prepare(trial, endpoint)
        announce(sample.rows.warnings)
        significant = is_significant(sample.patients, self.alpha)
        found = np.full((len(_NUMBERS), len(chosen)), np.nan)
        for place, region in enumerate(chosen):
            if significant and can_compare(sample.patients, region):
                comparison = Comparison(sample.patients, effects, region)
                rejected = comparison.interaction.p < self.interaction_alpha
                consistent, _ = comparison.verdict(self)
                found[:, place] = [*comparison.one_step(self.second), consistent, rejected]
        numbers = found if self.region is None else found[:, 0]
        return {"significant": significant, **dict(zip(_NUMBERS, numbers, strict=True))}
