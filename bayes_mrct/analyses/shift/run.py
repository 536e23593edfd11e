"""The covariate-shift assessment of a trial."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_mrct.analyses.shift.options import Options
from bayes_mrct.analyses.shift.result import CovariateShift
from bayes_mrct.analyses.shift.steps import Bootstrap, can_compare
from bayes_mrct.analyses.shift.tabulate import Tabulation
from bayes_mrct.arguments import check_integer
from bayes_mrct.data import Trial
from bayes_mrct.errors import MrctWarning, announce
from bayes_mrct.fitting.extension import cohorts_note
from bayes_mrct.inference.average import DEFAULT_SEED
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.model.regression import Regression

_LEAST_BOOTSTRAP, _MOST_BOOTSTRAP = 100, 20_000


def covariate_shift(
    trial: Trial,
    endpoint: Endpoint,
    *,
    region: str | None = None,
    modifiers: Sequence[str] | None = None,
    categorical: Sequence[str] = (),
    first: float = 0.9,
    second: float = 0.5,
    alpha: float = 0.025,
    interaction_alpha: float = 0.05,
    learner: Any = "least-squares",
    folds: int = 10,
    horizon: float | None = None,
    bootstrap: int = 1000,
    seed: int = DEFAULT_SEED,
) -> CovariateShift:
    """Ask whether a region's mix of patients explains its effect (Qing, Ren, Xu and Yu).

    In a trial that is significant overall, a region is consistent if it keeps ``first`` of the
    other regions' benefit. Failing that, it is consistent if the modifiers act alike in both, and
    it keeps ``second`` once its patients are weighted to the others' mix of some one modifier.

    Parameters
    ----------
    trial
        The data.
    endpoint
        Continuous, binary or survival. Effects are differences in means, in risks, or in
        restricted mean survival time.
    region
        The region to assess; by default, each in turn.
    modifiers
        Baseline columns that may modify the effect; by default, the endpoint's covariates.
        Numbers are cut at the whole trial's tertiles.
    categorical
        The modifiers whose numbers are codes for categories, beside those that the endpoint names.
    first
        The fraction of the other regions' benefit to keep at the first step, as observed.
    second
        The fraction to keep at the second step, after adjusting. The one-step criteria, which are
        reported too, use it as well.
    alpha
        The one-sided level of the overall test.
    interaction_alpha
        The level of the test that the modifiers act alike.
    learner
        What predicts each patient's outcome from the other patients: ``"least-squares"``,
        ``"forest"`` or a scikit-learn regressor. The last two need ``bayes-mrct[forest]``.
    folds
        For a scikit-learn regressor, the parts that are left out in turn. As many as there are
        patients, or more, leaves out one at a time.
    horizon
        For survival, the time to which it is averaged. By default it is the last that every
        region's arm of 20 or more patients reaches; better, fix it in advance.
    bootstrap
        Replicates for the 95% intervals; 0 for none.
    seed
        For the bootstrap and the learner.

    Returns
    -------
    CovariateShift
        Each assessed region's verdict, with its effect before and after the adjustment.

    References
    ----------
    Qing, Ren, Xu and Yu, on consistency assessment under covariate shift.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> data = mrct.datasets.load("believe_simulated")
    >>> trial = mrct.Trial(data, region="region", arm="arm", control="Placebo")
    >>> endpoint = mrct.Binary("response", better="higher")
    >>> result = mrct.covariate_shift(trial, endpoint, region="Asia", modifiers=["burden"])
    >>> round(result.ratio, 2), result.step
    (0.44, 'second')
    """
    options = Options(
        first=first,
        second=second,
        alpha=alpha,
        interaction_alpha=interaction_alpha,
        region=region,
        modifiers=modifiers,
        categorical=categorical,
        learner=learner,
        folds=folds,
        horizon=horizon,
        seed=seed,
    )
    if bootstrap := check_integer("bootstrap", bootstrap, 0):
        check_integer("bootstrap, unless 0,", bootstrap, _LEAST_BOOTSTRAP, _MOST_BOOTSTRAP)
    sample, effects, chosen = options._prepare(trial, endpoint)
    patients, rng = sample.patients, np.random.default_rng(options.seed)
    replicates = Bootstrap.draw(patients, effects, bootstrap, rng) if bootstrap else None
    tabulation = Tabulation(sample, options, effects, replicates)
    for code in chosen:
        (tabulation.add if can_compare(patients, code) else tabulation.skip)(code)

    tables = tabulation.tables()
    assessed = tables["regions"].dropna(subset="consistent")
    weakest = assessed.sort_values(["consistent", "effect"], ascending=[True, patients.sign > 0])
    return CovariateShift(
        region=weakest["region"].iloc[0],
        measure=sample.measure,
        better="higher" if patients.sign > 0 else "lower",
        arms=sample.arms,
        first=options.first,
        second=options.second,
        alpha=options.alpha,
        interaction_alpha=options.interaction_alpha,
        learner=learner if isinstance(learner, str) else type(learner).__name__,
        horizon=sample.horizon,
        bootstrap=bootstrap,
        seed=options.seed,
        warnings=announce(
            [*sample.rows.warnings, *_of_equivalence(endpoint), *tabulation.warnings()]
        ),
        _account=sample.rows.counts.to_dict(),
        _tables=tables,
        _overall_note=cohorts_note("The overall effect") if patients.main else "",
    )


def _of_equivalence(endpoint: Endpoint) -> list[MrctWarning]:
    if not isinstance(endpoint, Regression) or endpoint._scale.claim.is_one_sided:
        return []
    text = (
        "Covariate shift asks how much of a benefit a region keeps, so it takes no account of the "
        "equivalence margin. Its verdicts say nothing of equivalence."
    )
    return [MrctWarning(text)]
