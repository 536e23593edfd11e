"""The criteria of consistency, each bound to its studies and options."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mrct.arguments import (
    as_tuple,
    check_call,
    check_choice,
    check_integer,
    check_number,
    check_proportion,
    check_shares,
    is_several,
    one_each,
)
from bayes_mrct.arrays import Array
from bayes_mrct.design import binomial, lines, normal
from bayes_mrct.design.averaging import PlannedAnalysis
from bayes_mrct.design.normal import JointNormal, Probabilities
from bayes_mrct.design.programme import Programme, RegionalEffect, Studies
from bayes_mrct.design.search import InfeasibleError
from bayes_mrct.errors import InputError, MrctWarning, announce
from bayes_mrct.numerics import unit_rule


class Criterion(ABC):
    """A definition of consistency. Fractions are indexed by region and study."""

    name: str
    programme: Programme
    method: str
    #: Whether the criterion judges the first region alone, rather than every region.
    first_only = True
    retention = 0.0
    main_share: Any = 1.0
    #: The other regions' shares of the remaining patients.
    others = np.ones(1)
    #: How closely a search finds the fraction.
    tolerance = 1e-10

    @property
    @abstractmethod
    def title(self) -> str:
        """The criterion in words."""

    def all_fractions(self, fraction: Any) -> Array:
        """Every region's fractions, from the first region's."""
        first = self._first(fraction)
        return np.vstack([first, np.outer(self.others, 1 - first)])

    @abstractmethod
    def probabilities(self, fractions: Array) -> Probabilities:
        """The probabilities of success, of consistency and of both."""

    def at(self, fraction: Any) -> Probabilities:
        """The probabilities when the first region has this fraction."""
        return self.probabilities(self.all_fractions(fraction))

    def table(self, fractions: Array) -> dict[str, float]:
        """Every probability that is reported, by name."""
        return self.probabilities(fractions).by_name()

    def whole_patients(self, fractions: Array) -> Array:
        """Patients by study, region and arm."""
        return self.programme.whole_patients(fractions, round_first_up=isinstance(self, Retention))

    def warn(self, fractions: Array, *, power: bool = False) -> tuple[str, ...]:
        """Issue the warnings about this design, and return their texts.

        An answer that recommends a design or states its power asks for ``power`` to be checked.
        """
        lost = self.programme.power_warnings(fractions, self.mean_main_share) if power else []
        return announce([*lost, *self._warnings(fractions)])

    def _warnings(self, fractions: Array) -> Sequence[MrctWarning]:
        if self.method == "binomial":
            return []
        shares = self.programme.information(fractions, self.programme.truths_at(fractions))
        by_direction = self.retention == 0 and not isinstance(self, Benefit)
        judged = shares[:1] if self.first_only else shares
        return self.programme.warnings(judged, by_direction=by_direction)

    @property
    def mean_main_share(self) -> float:
        """The expected share of the first region that is in the main cohort."""
        share = self.main_share
        return float(share.mean() if hasattr(share, "ppf") else share)

    def evaluate(self, fractions: Array, conditional: bool, joint: bool) -> float:
        """One of the probabilities, after any warning about it."""
        self.warn(fractions)
        return self.probabilities(fractions).select(conditional, joint)

    def _first(self, fraction: Any) -> Array:
        values = one_each("fraction", fraction, len(self.programme.studies), "study")
        return np.array([check_proportion("fraction", value) for value in values])


class Retention(Criterion):
    """Method 1. The options are those of `retention_probability`."""

    name = "retention"

    def __init__(
        self,
        study: Studies,
        *,
        retention: float = 0.5,
        regional_effect: RegionalEffect = None,
        main_share: Any = 1.0,
        pooling: str = "study",
        scale: str = "analysis",
        margin_rule: str = "adjusted",
        method: str = "normal",
        hold_overall: bool = False,
    ) -> None:
        check_choice("scale", scale, ["analysis", "risk_reduction"])
        check_choice("margin_rule", margin_rule, ["adjusted", "difference"])
        check_choice("method", method, ["normal", "binomial", "delta"])
        self.programme = Programme(study, [regional_effect, None], pooling, hold_overall)
        self.retention = check_proportion("retention", retention, zero=True)
        self.scale, self.margin_rule, self.method = scale, margin_rule, method
        self.main_share = main_share
        self._shares = _share_rule(main_share)
        endpoints = self.programme.endpoints
        if scale == "risk_reduction" and not all(endpoint._is_ratio for endpoint in endpoints):
            raise InputError('scale="risk_reduction" needs endpoints that are measured as ratios.')
        if method == "delta" and scale != "risk_reduction":
            raise InputError('method="delta" applies only to scale="risk_reduction".')
        if margin_rule == "difference" and (
            scale != "analysis" or not all(endpoint._margin for endpoint in endpoints)
        ):
            raise InputError(
                'margin_rule="difference" needs a noninferiority or equivalence margin, and '
                "works on the analysis scale only."
            )
        if main_share != 1 and (len(self.programme.studies) == 2 or method == "binomial"):
            raise InputError(
                'Extended enrolment needs one study, and cannot use method="binomial".'
            )
        if main_share != 1 and self.programme.studies[0].accrual:
            raise InputError("Extended enrolment cannot be combined with accrual.")
        if method == "binomial":
            self.programme.check_binomial()

    @property
    def title(self) -> str:
        if self.margin_rule == "difference":
            return f"Method 1: within {self.retention:.0%} of the margin of the overall effect"
        return f"Method 1: the region retains {self.retention:.0%} of the overall effect"

    def probabilities(self, fractions: Array) -> Probabilities:
        if self.method == "binomial":
            arms = self.whole_patients(fractions)
            overall, regional = self.programme.pooling_weights(arms.sum(axis=2).T)
            slope, limits = self._line(self.programme.alternatives[0])
            outcomes = self.programme.outcomes(arms)
            return binomial.retention(outcomes, regional[0], slope * overall, limits)
        shares, weights = self._shares
        each = [
            self.probabilities_under(self.programme.estimates(fractions, share)) for share in shares
        ]
        return Probabilities(*map(float, weights @ np.array(each)))

    def probabilities_under(self, estimates: JointNormal) -> Probabilities:
        """The probabilities for the first region, when the estimates have this distribution."""
        return normal.within_limits(
            estimates, [0], lambda overall: self._limits(estimates, overall)
        )

    def _line(self, null: Array) -> tuple[float, Array]:
        """The slope and limits of the criterion: region - slope * overall lies within limits."""
        if self.margin_rule == "adjusted":
            return self.retention, (1 - self.retention) * null
        return 1.0, np.where(np.isinf(null), 1, self.retention) * null

    def _limits(self, estimates: JointNormal, overall: Array) -> tuple[Array, Array]:
        null = estimates.benefit.T[:, :, None]
        if self.scale == "analysis":
            slope, offsets = self._line(null)
            limits = slope * overall + offsets
            return limits[0], limits[1]
        # The region's ratio must beat a mix of the overall ratio and the null one.
        unretained = (1 - self.retention) * np.exp(np.where(np.isinf(null), 0, null))
        if self.method == "delta":
            centre = (estimates.overall_weights @ estimates.overall_mean)[:, None]
            mix = self.retention * np.exp(centre) * (1 + overall - centre) + unretained
            own = estimates.summary(0)[0][:, None]
            limits = own + mix / np.exp(own) - 1
        else:
            limits = np.log(self.retention * np.exp(overall) + unretained)
        lower, upper = np.where(np.isinf(null), null, limits)
        return lower, upper


def _share_rule(share: Any) -> tuple[Array, Array]:
    """Values of the main cohort's share, and their weights."""
    if not hasattr(share, "ppf"):
        return np.array([check_proportion("main_share", share, zero=True, one=True)]), np.ones(1)
    if not hasattr(share, "pdf") or not 0 <= share.ppf(0) < share.ppf(1) <= 1 + 1e-12:
        raise InputError(
            "A random main_share must be a continuous distribution within [0, 1], such as "
            "scipy.stats.beta(6, 4) or scipy.stats.uniform(0.4, 0.3)."
        )
    nodes, weights = unit_rule(20)
    # A quantile function is steep at both ends, so the nodes are drawn towards them.
    return share.ppf(nodes**2 * (3 - 2 * nodes)), weights * 6 * nodes * (1 - nodes)


class SameDirection(Criterion):
    """Method 2, or with ``retention`` Quan's rule. ``others`` describes the other regions."""

    name = "same_direction"
    first_only = False

    def __init__(
        self,
        study: Studies,
        *,
        others: int | Sequence[float] | None = None,
        retention: float = 0.0,
        regional_effects: Sequence[RegionalEffect] | None = None,
        pooling: str = "study",
        method: str = "normal",
        hold_overall: bool = False,
    ) -> None:
        check_choice("method", method, ["normal", "binomial", "product"])
        if not as_tuple(others):
            raise InputError(
                'criterion="same_direction" needs others: the number of other regions, or a list '
                "of their relative sizes."
            )
        self.others = _relative_sizes("others", others, counted=0)
        self.retention = check_proportion("retention", retention, zero=True)
        if self.retention and method != "normal":
            raise InputError('Retention in every region is calculated only by method="normal".')
        effects = one_each("regional_effects", regional_effects, len(self.others) + 1, "region")
        self.programme = Programme(study, effects, pooling, hold_overall)
        self.method = method
        if method == "binomial":
            self.programme.check_binomial()

    @property
    def title(self) -> str:
        regions = f"all {len(self.others) + 1} regions"
        if self.retention:
            return f"Quan's rule: {regions} retain {self.retention:.0%} of the overall effect"
        return f"Method 2: {regions} show benefit"

    def all_fractions(self, fraction: Any) -> Array:
        if self.method == "binomial":
            pairs = zip(self.programme.studies, self._first(fraction), strict=True)
            fraction = [study._whole_fraction(first) for study, first in pairs]
        return super().all_fractions(fraction)

    def probabilities(self, fractions: Array) -> Probabilities:
        if self.method == "binomial":
            arms = self.whole_patients(fractions)
            _, regional = self.programme.pooling_weights(arms.sum(axis=2).T)
            limits = self.programme.alternatives[0]
            return binomial.same_direction(self.programme.outcomes(arms), regional, limits)
        estimates = self.programme.estimates(fractions)
        if self.retention:
            return lines.all_retain(estimates, self.retention)
        if self.method == "normal":
            return normal.same_direction(estimates)
        lower, upper = estimates.benefit.T[:, :, None]
        return normal.within_limits(estimates, range(len(fractions)), lambda _: (lower, upper))


class Benefit(Criterion):
    """The region's model-averaged probability of benefit passes a threshold.

    The options are those of `benefit_probability`.
    """

    name, method, tolerance = "benefit", "normal", 1e-6

    def __init__(
        self,
        study: Studies,
        *,
        regions: int | Sequence[float] | None = None,
        threshold: float = 0.9,
        regional_effect: RegionalEffect = None,
        prior: Any = None,
        pooling: str = "study",
        hold_overall: bool = False,
    ) -> None:
        if not as_tuple(regions):
            raise InputError(
                "The benefit criterion needs regions: the number of regions in the trial, or a "
                "list of the other regions' relative sizes."
            )
        self.others = _relative_sizes("regions", regions, counted=1)
        self.threshold = check_proportion("threshold", threshold)
        rest = [None] * len(self.others)
        self.programme = programme = Programme(
            study, [regional_effect, *rest], pooling, hold_overall
        )
        first = programme.studies[0]
        if len(first._endpoints) == 2 or first._endpoints[0].equivalence:
            raise InputError(
                "The benefit criterion is for one endpoint that is tested for superiority or "
                "non-inferiority. Plan co-primary endpoints separately."
            )
        self.analysis = PlannedAnalysis(programme.studies, len(rest) + 1, prior)
        self._rest = rest

    @property
    def title(self) -> str:
        return f"Benefit: the region's model-averaged probability is above {self.threshold:g}"

    def probabilities(self, fractions: Array) -> Probabilities:
        return self.analysis.probabilities(self.programme.estimates(fractions), self.threshold)

    @cached_property
    def without_effect(self) -> "Benefit":
        """The same design if the region has no effect, or with a margin lies on the margin."""
        programme, null = self.programme, copy.copy(self)
        effect = float(programme.endpoints[0]._scale.report(self.analysis.null))
        truths = [truth._with_effect(effect) for truth in programme.truths[0]]
        null.programme = Programme(
            programme.studies, [truths, *self._rest], programme.pooling, programme.hold_overall
        )
        return null

    def false_positive(self, fractions: Array, conditional: bool, joint: bool = False) -> float:
        """The probability if the region has no effect; NaN if no such trial can succeed."""
        try:
            return self.without_effect.probabilities(fractions).select(conditional, joint)
        except InfeasibleError:
            return math.nan

    def table(self, fractions: Array) -> dict[str, float]:
        return super().table(fractions) | {
            "false_positive": self.false_positive(fractions, conditional=False),
            "conditional_false_positive": self.false_positive(fractions, conditional=True),
        }

    def _warnings(self, fractions: Array) -> list[MrctWarning]:
        return [*self.analysis.warnings, *super()._warnings(fractions)]


def _relative_sizes(name: str, given: Any, counted: int) -> Array:
    """The other regions' shares, from their sizes or from their number plus ``counted``."""
    if is_several(given):
        sizes = np.array([check_number(f"Each of {name}", size, above=0) for size in given])
    else:
        sizes = np.ones(check_integer(name, given, 1 + counted) - counted)
    return sizes / sizes.sum()


def make_criterion(criterion: str, study: Studies, **options: Any) -> Any:
    """The named criterion, refusing options that it does not have."""
    kinds: dict[str, Any] = {kind.name: kind for kind in (Retention, SameDirection, Benefit)}
    check_choice("criterion", criterion, kinds)
    check_call(f"The {criterion} criterion", kinds[criterion], options, supplied=["study"])
    return kinds[criterion](study, **options)


def same_direction_at(study: Studies, fractions: Any, **options: Any) -> tuple[Criterion, Array]:
    """Method 2 and checked fractions, from one list of fractions or one for each study."""
    lists = as_tuple(fractions)
    lists = lists if lists and all(map(is_several, lists)) else (lists,)
    parts = [check_shares("fractions", each) for each in lists]
    criterion = make_criterion("same_direction", study, others=len(parts[0]) - 1, **options)
    count = len(criterion.programme.studies)
    if len(parts) not in (1, count) or len(parts[0]) != len(parts[-1]):
        raise InputError(
            "fractions must be one list, or one list for each study with the same regions."
        )
    return criterion, np.transpose(parts * (count // len(parts)))


def criterion_at(
    study: Studies, fraction: Any = None, fractions: Any = None, **options: Any
) -> tuple[Criterion, Array]:
    """A criterion and checked fractions, from one region's fraction or from every region's."""
    if (fraction is None) == (fractions is None):
        raise InputError("Give either one region's fraction, or every region's fractions.")
    if fractions is not None:
        check_choice(
            "With fractions, criterion",
            options.pop("criterion", SameDirection.name),
            [SameDirection.name],
        )
        return same_direction_at(study, fractions, **options)
    criterion = make_criterion(options.pop("criterion", "retention"), study, **options)
    return criterion, criterion.all_fractions(fraction)
