"""The probability that a design shows regional consistency."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mrct.arguments import check_proportion, is_several
from bayes_mrct.design.criteria import Retention, make_criterion, same_direction_at
from bayes_mrct.design.programme import RegionalEffect, Studies
from bayes_mrct.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def retention_probability(
    study: Studies,
    fraction: float | Sequence[float],
    *,
    retention: float = 0.5,
    conditional: bool = True,
    joint: bool = False,
    regional_effect: RegionalEffect = None,
    main_share: Any = 1.0,
    pooling: str = "study",
    scale: str = "analysis",
    margin_rule: str = "adjusted",
    method: str = "normal",
) -> float:
    """The probability that a region's estimate retains a share of the overall estimate.

    This is Method 1 of MHLW (2007), as formalised by Ko et al. (2010) and Ikeda and Bretz (2010).

    Parameters
    ----------
    study : Study, or a list of two
        Two are pivotal trials: both must succeed, and consistency is judged on pooled estimates.
    fraction : float, or one for each study
        The region's share of the study's patients.
    retention : float
        The share of the overall effect to retain. Zero asks only that the region shows benefit.
    conditional : bool
        Condition on overall success.
    joint : bool
        Ask for both consistency and overall success. ``conditional`` is then ignored.
    regional_effect : float or endpoint, or one for each study or co-primary endpoint, optional
        The region's true effect on the reported scale; the study's effect is then that of the
        other regions. With no endpoint the study's effect is 1. Give an endpoint if the region's
        SD or control rate differs too.
    main_share : float or a frozen continuous distribution of scipy.stats
        For extended enrolment, the share of the region's patients who are in the main cohort.
    pooling : {"study", "patient"}
        Weight a region's two estimates by the studies' sizes, or by its own patients in each.
    scale : {"analysis", "risk_reduction"}
        Retain the difference or log ratio, or retain one minus the ratio.
    margin_rule : {"adjusted", "difference"}
        With a margin M, ask that region + M > retention * (overall + M), as the Blue Paper does,
        or that region - overall > -retention * M, as R's SSmRCT does.
    method : {"normal", "binomial", "delta"}
        "binomial" is exact for a risk difference. "delta" linearises the risk reduction, as
        SSmRCT does, and overstates the probability.

    Returns
    -------
    float
        The probability, by default conditional on the overall success of the trial.

    Examples
    --------
    >>> from bayes_mrct.design import Study
    >>> round(retention_probability(Study(alpha=0.025, power=0.9), fraction=0.2), 4)
    0.7997
    """
    criterion = Retention(
        study,
        retention=retention,
        regional_effect=regional_effect,
        main_share=main_share,
        pooling=pooling,
        scale=scale,
        margin_rule=margin_rule,
        method=method,
    )
    return criterion.evaluate(criterion.all_fractions(fraction), conditional, joint)


def same_direction_probability(
    study: Studies,
    fractions: Sequence[float] | Sequence[Sequence[float]],
    *,
    conditional: bool = True,
    joint: bool = False,
    regional_effects: Sequence[RegionalEffect] | None = None,
    pooling: str = "study",
    method: str = "normal",
) -> float:
    """The probability that every region's estimate shows benefit: Method 2 of MHLW (2007).

    With a margin, a region shows benefit if its estimate is on the favourable side of the margin.

    Parameters
    ----------
    study, conditional, joint, pooling
        As for `retention_probability`.
    fractions : list of float, or a list for each study
        Every region's share of the patients. They sum to 1.
    regional_effects : list, optional
        For each region, what ``regional_effect`` takes in `retention_probability`, or None.
    method : {"normal", "binomial", "product"}
        "normal" uses the full multivariate normal distribution, and "binomial" is exact for a
        risk difference. "product" treats regions as independent given the overall estimate, as
        R's ssMRCT does, and overstates the probability.

    Returns
    -------
    float
        The probability, by default conditional on the overall success of the trial.

    Examples
    --------
    >>> from bayes_mrct.design import Study
    >>> round(same_direction_probability(Study(alpha=0.05, power=0.8), [0.25] * 4), 4)
    0.7476
    """
    criterion, parts = same_direction_at(
        study, fractions, regional_effects=regional_effects, pooling=pooling, method=method
    )
    return criterion.evaluate(parts, conditional, joint)


def probability_curve(
    study: Studies,
    fractions: Iterable[float] | None = None,
    *,
    criterion: str = "retention",
    **options: Any,
) -> "pd.DataFrame":
    """The power and the probabilities of consistency over a range of one region's fractions.

    Parameters
    ----------
    study : Study, or a list of two
    fractions : list of float, optional
        The fractions to try, the same in both studies. By default 0.05, 0.1 and so on to 0.5.
    criterion, **options
        As for `regional_fraction`.

    Returns
    -------
    DataFrame
        Columns ``fraction``, ``power``, ``unconditional``, ``joint`` and ``conditional``.
        It gives no warning about small regions, since a curve usually starts with one.

    Examples
    --------
    >>> from bayes_mrct.design import Study
    >>> probability_curve(Study(power=0.9), [0.1, 0.2])["conditional"].round(3).tolist()
    [0.715, 0.8]
    """
    import pandas as pd

    bound = make_criterion(criterion, study, **options)
    if fractions is None:
        fractions = np.arange(1, 11) / 20
    if not is_several(fractions) or not (fractions := list(fractions)):
        raise InputError("fractions must list the fractions to try, such as [0.1, 0.15, 0.2].")
    tried = [check_proportion("Each of fractions", fraction) for fraction in fractions]
    return pd.DataFrame([{"fraction": f, **bound.at(f).by_name()} for f in tried])
