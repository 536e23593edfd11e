"""The probability that a design shows regional consistency."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mrct.arguments import check_proportion, is_several
from bayes_mrct.design.criteria import Retention, SameDirection, bind, select
from bayes_mrct.design.normal import Chances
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
    """The chance that a region's estimate keeps a share of the overall one (MHLW Method 1).

    Parameters
    ----------
    study : Study, or a list of two
        Two are pivotal trials: both must succeed, and consistency is judged on pooled estimates.
    fraction : float, or one for each study
        The region's patients over the study's.
    retention : float
        The share of the overall effect to keep. Zero asks only for the right direction.
    conditional : bool
        Condition on overall success.
    joint : bool
        Give the chance of consistency and overall success together, whatever ``conditional`` is.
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
    fractions = criterion.around(fraction)
    criterion.warn(fractions)
    return select(criterion.chances(fractions), conditional, joint)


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
    """The chance that every region's estimate shows benefit (MHLW Method 2).

    With a margin, a region shows benefit if its estimate is on the right side of the margin.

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

    Examples
    --------
    >>> from bayes_mrct.design import Study
    >>> round(same_direction_probability(Study(alpha=0.05, power=0.8), [0.25] * 4), 4)
    0.7476
    """
    criterion, parts = SameDirection.at(
        study, fractions, regional_effects=regional_effects, pooling=pooling, method=method
    )
    criterion.warn(parts)
    return select(criterion.chances(parts), conditional, joint)


def summary(chances: Chances) -> dict[str, float]:
    """The power and the three kinds of probability, by name."""
    return {
        "power": chances.power,
        "unconditional": select(chances, conditional=False, joint=False),
        "joint": select(chances, conditional=False, joint=True),
        "conditional": select(chances, conditional=True, joint=False),
    }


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
    """
    import pandas as pd

    bound = bind(criterion, study, **options)
    if fractions is None:
        fractions = np.arange(1, 11) / 20
    if not is_several(fractions) or not (fractions := list(fractions)):
        raise InputError("fractions must list the fractions to try, such as [0.1, 0.15, 0.2].")
    tried = [check_proportion("Each of fractions", fraction) for fraction in fractions]
    return pd.DataFrame([{"fraction": f, **summary(bound.chances(bound.around(f)))} for f in tried])
