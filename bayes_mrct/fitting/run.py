"""The two ways to a fit: from a trial, and from a file."""

import os
from collections.abc import Mapping
from typing import Any

from bayes_mrct.data import Trial
from bayes_mrct.errors import announce
from bayes_mrct.fitting.analysis import Analysis
from bayes_mrct.fitting.checks import warnings_of
from bayes_mrct.fitting.conflict import conflict_warnings
from bayes_mrct.fitting.estimation import estimated
from bayes_mrct.fitting.extension import of_both_cohorts, of_main_cohort
from bayes_mrct.fitting.overall_check import overall_check
from bayes_mrct.fitting.result import Fit
from bayes_mrct.inference.average import DEFAULT_SEED
from bayes_mrct.inference.prior_checks import partition_warnings
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.priors import Prior


def fit(
    trial: Trial,
    endpoint: Endpoint,
    prior: Prior | Mapping[str, Any] | None = None,
    *,
    method: str = "auto",
    draws: int = 1000,
    seed: int = DEFAULT_SEED,
    progress: bool | None = None,
    weights: str | Mapping[str, float] = "patients",
) -> Fit:
    """Average over every way in which the regions could share a treatment effect.

    Parameters
    ----------
    trial
        The data. Its ``region`` may be any factor that defines subgroups.
    endpoint
        What was measured, such as :class:`Survival`.
    prior
        Any prior that it does not state gets a default, which does not depend on units.
    method
        ``"auto"`` is exact where there is a closed form, and otherwise uses the Laplace
        approximation where that passes a check and refines it where not. ``"laplace"`` never
        refines, but warns. ``"nuts"`` samples the partitions that carry the weight with PyMC.
        With more than ten regions, the partitions themselves are sampled.
    draws
        Draws in each of the four chains that ArviZ gets. Raising it also lengthens any sampling.
    seed
        For everything that is random.
    progress
        Whether to show progress bars; by default, in a terminal or a notebook.
    weights
        The regions' weights in the overall effect. ``"patients"`` gives the effect in the enrolled
        population. ``"information"`` follows the pooled estimate, which is more precise where the
        event rates differ. A table of numbers by region gives the effect in that mix of regions.

    Returns
    -------
    Fit
        The model-averaged posterior, with its tables, consistency measures and warnings.

    References
    ----------
    Bean (2022), *Bayesian Multi-Regional Clinical Trials Using Model Averaging*, dissertation, UNC
    Chapel Hill, chapters 3 and 4.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("plato"), region="region")
    >>> endpoint = mrct.Estimates("hazard_ratio", "hr", lower="lower", upper="upper", size="n")
    >>> fit = mrct.fit(trial, endpoint)
    >>> fit.summary().loc["North America", ["estimate", "lower", "upper"]].round(2).tolist()
    [1.12, 0.8, 1.63]
    """
    settings = {"method": method, "draws": draws, "seed": seed, "progress": progress}
    return fit_analysis(Analysis.of(trial, endpoint, prior, **settings, weights=weights))


def fit_analysis(analysis: Analysis) -> Fit:
    """Fit an analysis, check it, and give its warnings."""
    state = estimated(analysis)
    model = state.model
    average = state.average
    of_average = list(average.warnings)
    if state.main is not None:
        of_average += of_main_cohort(state.main.average.warnings)
    checks = (
        *of_both_cohorts(model.checks(average), model.description),
        *overall_check(state.of_overall),
    )
    of_prior = partition_warnings(model.prior, len(state.shares), model.effect_prior is not None)
    of_prior += conflict_warnings(state)
    warnings = announce([*model.warnings, *of_average, *of_prior, *warnings_of(checks)])
    return Fit(state.completed(checks, warnings))


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that :meth:`Fit.save` wrote, with this or any earlier release.

    Returns
    -------
    Fit
        The same results. It has its trial and endpoint only if it was saved with its data.

    Examples
    --------
    >>> fit.save("plato.nc")
    >>> mrct.load("plato.nc").summary().equals(fit.summary())
    True
    """
    from bayes_mrct.fitting.storage import read

    return Fit(read(path))
