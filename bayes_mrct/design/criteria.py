"""The two MHLW criteria, each bound to its studies and options."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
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
from bayes_mrct.design import binomial, normal
from bayes_mrct.design.normal import JointNormal, Probabilities
from bayes_mrct.design.programme import Programme, RegionalEffect, Studies
from bayes_mrct.errors import InputError, announce
from bayes_mrct.numerics import unit_rule


class Criterion(ABC):
    """A definition of consistency. Fractions are indexed by region and study."""

    programme: Programme
    method: str
    #: Whether the criterion judges the first region alone, rather than every region.
    first_only = True
    retention = 0.0
    main_share: Any = 1.0

    @abstractmethod
    def all_fractions(self, fraction: Any) -> Array:
        """Every region's fractions, from the first region's."""

    @abstractmethod
    def probabilities(self, fractions: Array) -> Probabilities:
        """The probabilities of success, of consistency and of both."""

    def at(self, fraction: Any) -> Probabilities:
        """The probabilities when the first region has this fraction."""
        return self.probabilities(self.all_fractions(fraction))

    def whole_patients(self, fractions: Array) -> Array:
        """Patients by study, region and arm."""
        return self.programme.whole_patients(fractions, round_first_up=self.first_only)

    def warn(self, fractions: Array) -> tuple[str, ...]:
        """Warn if the normal approximation is doubtful, and return the warnings."""
        if self.method == "binomial":
            return ()
        judged = fractions[:1] if self.first_only else fractions
        return announce(self.programme.warnings(judged, by_direction=self.retention == 0))

    def evaluate(self, fractions: Array, conditional: bool, joint: bool) -> float:
        """One of the probabilities, after any warning about it."""
        self.warn(fractions)
        return self.probabilities(fractions).select(conditional, joint)

    def _first(self, fraction: Any) -> Array:
        values = one_each("fraction", fraction, len(self.programme.studies), "study")
        return np.array([check_proportion("fraction", value) for value in values])


class Retention(Criterion):
    """Method 1. The options are those of `retention_probability`."""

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
    ) -> None:
        check_choice("scale", scale, ["analysis", "risk_reduction"])
        check_choice("margin_rule", margin_rule, ["adjusted", "difference"])
        check_choice("method", method, ["normal", "binomial", "delta"])
        self.programme = Programme(study, [regional_effect, None], pooling)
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
        if method == "binomial":
            self.programme.check_binomial()

    def all_fractions(self, fraction: Any) -> Array:
        first = self._first(fraction)
        return np.array([first, 1 - first])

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
    """Method 2. ``others`` is the number of other regions, or their relative sizes."""

    first_only = False

    def __init__(
        self,
        study: Studies,
        *,
        others: int | Sequence[float] | None = None,
        regional_effects: Sequence[RegionalEffect] | None = None,
        pooling: str = "study",
        method: str = "normal",
    ) -> None:
        check_choice("method", method, ["normal", "binomial", "product"])
        self.others = _relative_sizes(others)
        effects = one_each("regional_effects", regional_effects, len(self.others) + 1, "region")
        self.programme = Programme(study, effects, pooling)
        self.method = method
        if method == "binomial":
            self.programme.check_binomial()

    def all_fractions(self, fraction: Any) -> Array:
        first = self._first(fraction)
        if self.method == "binomial":
            studies = self.programme.studies
            first = np.array([s._whole_fraction(f) for s, f in zip(studies, first, strict=True)])
        return np.vstack([first, np.outer(self.others, 1 - first)])

    def probabilities(self, fractions: Array) -> Probabilities:
        if self.method == "binomial":
            arms = self.whole_patients(fractions)
            _, regional = self.programme.pooling_weights(arms.sum(axis=2).T)
            limits = self.programme.alternatives[0]
            return binomial.same_direction(self.programme.outcomes(arms), regional, limits)
        estimates = self.programme.estimates(fractions)
        if self.method == "normal":
            return normal.same_direction(estimates)
        lower, upper = estimates.benefit.T[:, :, None]
        return normal.within_limits(estimates, range(len(fractions)), lambda _: (lower, upper))


def _relative_sizes(others: Any) -> Array:
    if not as_tuple(others):
        raise InputError(
            'criterion="same_direction" needs others: the number of other regions, or a list of '
            "their relative sizes."
        )
    if is_several(others):
        sizes = np.array([check_number("Each of others", size, above=0) for size in others])
    else:
        sizes = np.ones(check_integer("others", others, 1))
    return sizes / sizes.sum()


def make_criterion(criterion: str, study: Studies, **options: Any) -> Any:
    """The named criterion, refusing options that it does not have."""
    kinds: dict[str, Any] = {"retention": Retention, "same_direction": SameDirection}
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
    """Method 1 at one region's fraction, or Method 2 at every region's, with checked fractions."""
    if (fraction is None) == (fractions is None):
        raise InputError("Give either fraction, for Method 1, or fractions, for Method 2.")
    if fractions is not None:
        return same_direction_at(study, fractions, **options)
    criterion = make_criterion("retention", study, **options)
    return criterion, criterion.all_fractions(fraction)
