"""The regional size that reaches a target probability of consistency."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import minimize_scalar

from bayes_mrct.arguments import check_integer, check_proportion
from bayes_mrct.arrays import Array
from bayes_mrct.design import search
from bayes_mrct.design.criteria import Benefit, Criterion, make_criterion
from bayes_mrct.design.endpoints import Binary
from bayes_mrct.design.probability import WithFalsePositive
from bayes_mrct.design.programme import Studies
from bayes_mrct.design.search import UnreachableError
from bayes_mrct.design.study import Study, one_study, round_up
from bayes_mrct.errors import InputError, MrctWarning, announce

if TYPE_CHECKING:
    import pandas as pd

OTHER_POOLING = {"study": "patient", "patient": "study"}
#: A default that needs this many times the patients of the other rule gets a warning.
_MUCH_MORE = 1.5


def regional_fraction(
    study: Studies,
    target: float = 0.8,
    *,
    criterion: str = "retention",
    conditional: bool = True,
    joint: bool = False,
    first: float | None = None,
    **options: Any,
) -> float:
    """The smallest fraction of the patients with which a region reaches a target probability.

    Parameters
    ----------
    study : Study, or a list of two
        With two, the region has the same fraction of each unless ``first`` is given.
    target : float
    criterion : {"retention", "same_direction", "benefit"}
        Method 1 or Method 2 of MHLW (2007), or the probability of benefit that `fit` will give.
        Method 2 needs the option ``others``: the number of other regions, which share the rest
        equally, or a list of their relative sizes. The benefit criterion needs ``regions``.
    conditional, joint : bool
        Which probability must reach the target, as in `retention_probability`.
    first : float, optional
        The region's fraction of the first of two studies. The answer is then for the second.
    **options
        Those of `retention_probability` (such as ``retention=0.5``), of
        `same_direction_probability` or of `benefit_probability`.

    Returns
    -------
    float
        The fraction, unrounded; `sample_size` turns it into patients. With the binomial method it
        is already a whole number of patients. That probability rises in a sawtooth, so the
        fraction is the smallest from which the probability stays at or above the target. With the
        benefit criterion, the fraction has the attribute ``false_positive``.

    Raises
    ------
    UnreachableError
        If no fraction reaches the target. It holds the best that can be reached.

    Examples
    --------
    >>> round(regional_fraction(Study(alpha=0.025, power=0.9), target=0.8, retention=0.5), 5)
    0.20049
    """
    target = check_proportion("target", target)
    bound = make_criterion(criterion, study, **options)
    if first is not None and len(bound.programme.studies) != 2:
        raise InputError("first is the fraction in the first of two studies; this design has one.")
    question = {"criterion": criterion, "conditional": conditional, "joint": joint, **options}
    try:
        fraction = _solve(study, target, first, **question)
    except UnreachableError as error:
        if other := under_other_pooling(study, target, first, **question):
            error._advice = f" With pooling by {other[0]}, a fraction of {other[1]:.3f} reaches it."
        raise
    fractions = bound.all_fractions(fraction if first is None else [first, fraction])
    bound.warn(fractions, power=True)
    other = None if "pooling" in options else under_other_pooling(study, target, first, **question)
    if other and fraction > _MUCH_MORE * other[1]:
        text = (
            f"The fraction of {fraction:.3f} is for pooling by study, the default. Pooling by "
            f"patient needs only {other[1]:.3f}. Set pooling to the rule of the analysis plan."
        )
        announce([MrctWarning(text)])
    if isinstance(bound, Benefit):
        return WithFalsePositive(fraction, bound.false_positive(fractions, conditional, joint))
    return fraction


def _solve(
    study: Studies,
    target: float,
    first: float | None,
    *,
    criterion: str = "retention",
    conditional: bool,
    joint: bool,
    **options: Any,
) -> float:
    bound = make_criterion(criterion, study, **options)

    def probability(fraction: float, rule: Criterion = bound) -> float:
        return rule.at(fraction if first is None else [first, fraction]).select(conditional, joint)

    if bound.method != "binomial":
        fraction = search.smallest(probability, target, tolerance=bound.tolerance)
        return _needed(fraction, target, criterion)
    studies = bound.programme.studies
    guide = make_criterion(criterion, study, **{**options, "method": "normal"})
    steps = _whole_fractions(bound, studies if first is None else studies[1:])
    tooth = max(map(_tooth, studies))
    return search.smallest_step(probability, target, steps, lambda f: probability(f, guide), tooth)


def under_other_pooling(
    study: Studies, target: float, first: float | None, **question: Any
) -> tuple[str, float] | None:
    """The other rule for pooling two studies, and the fraction of the second that it needs.

    The rules agree unless the first fraction is fixed. The slow binomial method is not run twice.
    """
    if first is None or question.get("method") == "binomial":
        return None
    other = OTHER_POOLING[question.get("pooling", "study")]
    try:
        return other, _solve(study, target, first, **{**question, "pooling": other})
    except InputError:
        return None


def _needed(fraction: float, target: float, criterion: str = "retention") -> float:
    if fraction == 0:
        advice = "The usual target is 0.8."
        if criterion == "benefit":
            advice = "What the region borrows from the others is enough. Raise the threshold."
        raise InputError(
            f"A probability of {target:g} is reached however few patients the region has, so "
            f"there is no smallest fraction. {advice}"
        )
    return fraction


def _tooth(study: Study) -> int:
    """Patients in an arm that span one tooth of a binomial probability's sawtooth.

    The responders that a region needs rise by one each time that its size, times the null rate
    (or the margin between two arms), passes a whole number.
    """
    (endpoint,) = study._endpoints
    historical = endpoint.control if study.single_arm and isinstance(endpoint, Binary) else 0
    nulls = [historical + limit for limit in endpoint._alternative if np.isfinite(limit)]
    gaps = [gap for null in nulls if (gap := abs(null - round(null))) > 1e-9]
    return max([3, *(round_up(1 / gap) + 1 for gap in gaps)])


def _whole_fractions(criterion: Criterion, studies: list[Study]) -> Array:
    """The fractions that are whole patients in a study and leave some for every other region."""
    arms = [study._smaller_arm for study in studies]
    rest = criterion.all_fractions(0.5)[1:, 0]
    most = 1 - round_up(rest.sum() / rest.min()) / min(arms)
    steps = np.unique(np.concatenate([np.arange(1, arm) / arm for arm in arms]))
    if steps.size == 0 or steps[0] > most + 1e-12:
        raise InputError(f"An arm of {min(arms)} patients is too small to share among the regions.")
    return steps[steps <= most + 1e-12]


@dataclass(frozen=True, eq=False)
class FractionPairs:
    """The ways for a region to reach a target across two studies.

    Attributes
    ----------
    curve : DataFrame
        The fractions ``first`` and ``second``, and ``overall``, the region's share of both
        studies' patients together.
    fewest : (float, float)
        The pair with the fewest regional patients.
    warnings : tuple of str
    """

    curve: "pd.DataFrame"
    fewest: tuple[float, float]
    warnings: tuple[str, ...]


def fraction_pairs(
    studies: Studies,
    target: float = 0.8,
    *,
    criterion: str = "retention",
    conditional: bool = True,
    joint: bool = False,
    **options: Any,
) -> FractionPairs:
    """The pairs of fractions in two studies that reach a target, and the most economical pair.

    The pairs considered put from 2.5% to 97.5% of the region's patients in the first study.

    Parameters
    ----------
    studies : list of two Study
    target, criterion, conditional, joint, **options
        As for `regional_fraction`.

    Returns
    -------
    FractionPairs
        The ``curve`` of pairs, and the pair with the ``fewest`` patients.

    Examples
    --------
    >>> pairs = fraction_pairs([Study(power=0.9), Study(power=0.9)], target=0.8)
    >>> [round(fraction, 3) for fraction in pairs.fewest]
    [0.109, 0.109]
    """
    import pandas as pd

    target = check_proportion("target", target)
    bound = make_criterion(criterion, studies, **options)
    sizes = bound.programme.patients
    if len(sizes) != 2:
        raise InputError("fraction_pairs needs a list of two studies.")
    if bound.method == "binomial":
        raise InputError(
            "A curve of pairs needs the normal method. For the binomial one, fix the first "
            "study's fraction: regional_fraction(studies, first=...)."
        )
    failures: list[UnreachableError] = []

    def pair(split: float) -> Array:
        """The smallest fractions with this share of the region's patients in the first study."""
        direction = np.array([split, 1 - split]) / sizes
        direction /= direction.max()
        try:
            larger = search.smallest(
                lambda f: bound.at(f * direction).select(conditional, joint),
                target,
                tolerance=bound.tolerance,
            )
        except UnreachableError as error:
            failures.append(error)
            return np.ones(2)
        return _needed(larger, target, criterion) * direction

    splits = np.union1d(np.arange(1, 40) / 40, np.round(sizes[0] / sizes.sum(), 12))
    pairs = np.array([pair(split) for split in splits])
    if len(failures) == len(splits):
        raise max(failures, key=lambda error: error.best)
    best = int(np.argmin(pairs @ sizes))
    bounds = splits[max(best - 1, 0)], splits[min(best + 1, len(splits) - 1)]
    refined = minimize_scalar(lambda split: pair(split) @ sizes, bounds=bounds, method="bounded")
    fewest = min(pair(refined.x), pairs[best], key=lambda fractions: fractions @ sizes)
    pairs = pairs[pairs[:, 0] < 1]
    curve = pd.DataFrame(pairs, columns=["first", "second"])
    curve["overall"] = pairs @ sizes / sizes.sum()
    warnings = bound.warn(bound.all_fractions(fewest), power=True)
    return FractionPairs(curve, (float(fewest[0]), float(fewest[1])), warnings)


@dataclass(frozen=True)
class Extension:
    """A region's enrolment: in patients, or in events if the study is counted in events.

    Attributes
    ----------
    main, extension, total : int
        In the main cohort, in the extension cohort, and in both. With a random share, the first
        two are what is expected.
    fraction : float
        The unrounded total, divided by the size of the main cohort.
    warnings : tuple of str
    """

    main: int
    extension: int
    total: int
    fraction: float
    warnings: tuple[str, ...]


def extension_size(
    study: Study,
    target: float = 0.8,
    *,
    enrolled: int | None = None,
    main_share: Any = None,
    conditional: bool = True,
    joint: bool = False,
    **options: Any,
) -> Extension:
    """The extension cohort that a region needs for Method 1, after the main cohort has closed.

    The region's patients in both cohorts are compared with the whole of the main cohort, as in
    the appendix of the *Blue Paper for ICH E17 Implementation* (2023).

    Parameters
    ----------
    study : Study
        The main cohort.
    enrolled : int, optional
        The region's patients in the main cohort. Give this or ``main_share``.
    main_share : float or a frozen continuous distribution of scipy.stats, optional
        The share of the region's patients who will be in the main cohort.
    target, conditional, joint, **options
        As for `regional_fraction`.

    Returns
    -------
    Extension
        The region's ``main``, ``extension`` and ``total`` enrolment: in events, like
        ``enrolled``, if the study is counted in events.

    Examples
    --------
    >>> extension_size(Study(power=0.9, size=800), enrolled=80).extension
    135
    """
    size = one_study(study, "extension_size")._count
    target = check_proportion("target", target)
    if (enrolled is None) == (main_share is None):
        raise InputError("Give exactly one of enrolled and main_share.")
    if enrolled is not None and check_integer("enrolled", enrolled, 0) >= size:
        raise InputError(f"enrolled must be below the main cohort's {size}, not {enrolled}.")
    least = (enrolled or 0) / size

    def criterion(fraction: float) -> Criterion:
        share = main_share if enrolled is None else least / fraction
        return make_criterion("retention", study, main_share=share, **options)

    def probability(fraction: float) -> float:
        return criterion(fraction).at(fraction).select(conditional, joint)

    fraction = _needed(search.smallest(probability, target, least), target)
    bound, total = criterion(fraction), round_up(fraction * size)
    if enrolled is None:
        enrolled = round(total * bound.mean_main_share)
    warnings = bound.warn(bound.all_fractions(fraction), power=True)
    return Extension(int(enrolled), total - int(enrolled), total, fraction, warnings)
