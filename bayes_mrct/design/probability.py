"""The probability that a design shows regional consistency."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayes_mrct.arguments import check_proportion, is_several
from bayes_mrct.design.criteria import (
    Benefit,
    Retention,
    criterion_at,
    make_criterion,
    same_direction_at,
)
from bayes_mrct.design.programme import RegionalEffect, Studies
from bayes_mrct.design.search import InfeasibleError
from bayes_mrct.design.study import Study, one_study
from bayes_mrct.errors import InputError
from bayes_mrct.priors import Prior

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
    hold_overall: bool = False,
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
    hold_overall : bool
        With a ``regional_effect``, keep the study's effect as the overall one. The other regions
        then have whatever effect makes up the difference.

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
        hold_overall=hold_overall,
    )
    return criterion.evaluate(criterion.all_fractions(fraction), conditional, joint)


def same_direction_probability(
    study: Studies,
    fractions: Sequence[float] | Sequence[Sequence[float]],
    *,
    conditional: bool = True,
    joint: bool = False,
    retention: float = 0.0,
    regional_effects: Sequence[RegionalEffect] | None = None,
    pooling: str = "study",
    method: str = "normal",
    hold_overall: bool = False,
) -> float:
    """The probability that every region's estimate shows benefit: Method 2 of MHLW (2007).

    With a margin, a region shows benefit if its estimate is on the favourable side of the margin.

    Parameters
    ----------
    study, conditional, joint, pooling, hold_overall
        As for `retention_probability`.
    fractions : list of float, or a list for each study
        Every region's share of the patients. They sum to 1.
    retention : float
        Ask that every region retains this share of the overall estimate, which is the rule of Quan
        et al. (2010). Zero gives Method 2.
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
        study,
        fractions,
        regional_effects=regional_effects,
        pooling=pooling,
        method=method,
        retention=retention,
        hold_overall=hold_overall,
    )
    return criterion.evaluate(parts, conditional, joint)


class WithFalsePositive(float):
    """A number that comes with the false positive rate of its design.

    Attributes
    ----------
    false_positive : float
        The probability that the region passes the threshold if its true effect is none, or with
        a non-inferiority margin lies on the margin. It is conditional if the question was.
    """

    false_positive: float = math.nan

    def __new__(cls, value: float, false_positive: float = math.nan) -> Self:
        """Make the number."""
        number = super().__new__(cls, value)
        number.false_positive = false_positive
        return number

    def __repr__(self) -> str:
        rate = f"{self.false_positive:.3f}"
        return f"{float(self):.3f} (a region with no effect passes with probability {rate})"


def benefit_probability(
    study: Studies,
    fraction: float | Sequence[float],
    regions: int | Sequence[float],
    threshold: float = 0.9,
    *,
    conditional: bool = False,
    joint: bool = False,
    regional_effect: RegionalEffect = None,
    prior: Prior | Mapping[str, Any] | None = None,
    pooling: str = "study",
    hold_overall: bool = False,
) -> WithFalsePositive:
    """The probability that `fit` will give a region a probability of benefit above a threshold.

    The analysis is the model average of Bean (2022), applied to normally distributed regional
    estimates with known standard errors.

    Parameters
    ----------
    study, fraction, joint, regional_effect, pooling, hold_overall
        As for `retention_probability`.
    regions : int or list of float
        The number of regions in the trial, this one included, if the others are of equal size.
        Or a list of the other regions' relative sizes.
    threshold : float
        The posterior probability of benefit (or of non-inferiority) that the region must exceed.
    conditional : bool
        Condition on overall success.
    prior : Prior, optional
        The prior of the planned analysis; by default that of `fit`. Its priors for intercepts and
        other nuisance parameters are not used.

    Returns
    -------
    WithFalsePositive
        The probability, which is a float. Its attribute ``false_positive`` is the same probability
        if the region has no effect. Borrowing raises both, so report them together.

    Examples
    --------
    >>> from bayes_mrct.design import Continuous, Study
    >>> study = Study(Continuous(difference=1, sd=4), power=0.9)
    >>> benefit_probability(study, fraction=0.12, regions=4, threshold=0.9)
    0.792 (a region with no effect passes with probability 0.408)
    """
    criterion = Benefit(
        study,
        regions=regions,
        threshold=threshold,
        regional_effect=regional_effect,
        prior=prior,
        pooling=pooling,
        hold_overall=hold_overall,
    )
    fractions = criterion.all_fractions(fraction)
    probability = criterion.evaluate(fractions, conditional, joint)
    return WithFalsePositive(probability, criterion.false_positive(fractions, conditional, joint))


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
        Columns ``fraction``, ``power``, ``unconditional``, ``joint`` and ``conditional``. The
        benefit criterion adds ``false_positive`` and ``conditional_false_positive``.
        It gives no warning about small regions, since a curve usually starts with one.
        A larger fraction with which the trial cannot take place has missing values.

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
    rows = []
    for fraction in tried:
        try:
            rows.append({"fraction": fraction, **bound.table(bound.all_fractions(fraction))})
        except InfeasibleError:
            if fraction == min(tried):
                raise
            rows.append({"fraction": fraction})
    return pd.DataFrame(rows)


def expected_events(
    study: Study,
    *,
    fraction: float | None = None,
    fractions: Sequence[float] | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """When the analysis of a study with `Accrual` takes place, and what each region has by then.

    Parameters
    ----------
    study : Study
    fraction, fractions, **options
        As for `simulate`. With ``fraction``, the other regions are taken together.

    Returns
    -------
    DataFrame
        A row for each region, with its ``fraction`` of the planned patients, the patients
        ``enrolled`` and the ``events`` expected by the analysis, and its ``event_share``. ``time``
        is the calendar time at which the study's number of events is expected.

    Examples
    --------
    >>> from bayes_mrct.design import Accrual, Survival
    >>> late = Accrual(end=18, hazard=0.03, opens=[12, 0])
    >>> study = Study(Survival(0.75), events=508, size=1500, accrual=late)
    >>> expected_events(study, fraction=0.2)["event_share"].round(3).tolist()
    [0.152, 0.848]
    """
    import pandas as pd

    if one_study(study, "expected_events").accrual is None:
        raise InputError("expected_events needs a study with an accrual.")
    criterion, parts = criterion_at(study, fraction, fractions, **options)
    return pd.DataFrame(criterion.programme.calendar(parts)).drop(columns="study")
