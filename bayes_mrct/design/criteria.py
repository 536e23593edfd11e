"""The two MHLW criteria, each bound to its studies and options."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_mrct.arguments import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_proportion,
    check_shares,
    is_several,
    one_each,
)
from bayes_mrct.arrays import Array
from bayes_mrct.design import binomial, normal
from bayes_mrct.design.normal import Chances, Estimates
from bayes_mrct.design.programme import Programme, RegionalEffect, Studies
from bayes_mrct.errors import ApproximationWarning, InputError, announce, suggestion
from bayes_mrct.numerics import unit_rule


class Criterion(ABC):
    """A definition of consistency. Fractions have a row a region and a column a study."""

    programme: Programme
    method: str

    @abstractmethod
    def around(self, fraction: Any) -> Array:
        """Every region's fractions, from the first region's."""

    @abstractmethod
    def chances(self, fractions: Array) -> Chances:
        """The probabilities of success, of consistency and of both."""

    @abstractmethod
    def whole_patients(self, fractions: Array) -> Array:
        """Patients by study, region and arm."""

    @abstractmethod
    def _doubts(self, fractions: Array) -> list[ApproximationWarning]:
        """Reasons to distrust the normal approximation."""

    def warn(self, fractions: Array) -> tuple[str, ...]:
        """Announce any doubt about the calculation."""
        return () if self.method == "binomial" else announce(self._doubts(fractions))

    def _first(self, fraction: Any) -> Array:
        values = one_each("fraction", fraction, len(self.programme.studies), "study")
        return np.array([check_proportion("fraction", value) for value in values])


def select(chances: Chances, conditional: bool, joint: bool) -> float:
    """The joint, conditional or unconditional probability."""
    check_flag("conditional", conditional)
    check_flag("joint", joint)
    both = min(max(chances.joint, 0), chances.power)
    if joint:
        return both
    if not conditional:
        return min(chances.unconditional, 1.0)
    if chances.power < 1e-4:
        raise InputError(
            f"The chance of overall success is {chances.power:.1g}, too small to condition on. "
            "Check the size, the effects and the margin."
        )
    return both / chances.power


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
            raise InputError('Extended enrolment is for one study, and not for method="binomial".')
        if method == "binomial":
            self.programme.check_binomial()

    def around(self, fraction: Any) -> Array:
        first = self._first(fraction)
        return np.array([first, 1 - first])

    def whole_patients(self, fractions: Array) -> Array:
        return self.programme.whole_patients(fractions, round_first_up=True)

    def _doubts(self, fractions: Array) -> list[ApproximationWarning]:
        return self.programme.doubts(fractions[:1], by_direction=self.retention == 0)

    def chances(self, fractions: Array) -> Chances:
        if self.method == "binomial":
            arms = self.whole_patients(fractions)
            overall, regional = self.programme.pooling_weights(arms.sum(axis=2).T)
            slope, limits = self._line(self.programme.alternatives[0])
            outcomes = self.programme.outcomes(arms)
            return binomial.retention(outcomes, regional[0], slope * overall, limits)
        shares, weights = self._shares
        each = [self.given(self.programme.estimates(fractions, share)) for share in shares]
        return Chances(*map(float, weights @ np.array(each)))

    def given(self, estimates: Estimates) -> Chances:
        """The chances for the first region, when the estimates have this distribution."""
        return normal.within_limits(
            estimates, [0], lambda overall: self._limits(estimates, overall)
        )

    def _line(self, null: Array) -> tuple[float, Array]:
        """The slope and limits such that the region less slope times overall is within limits."""
        if self.margin_rule == "adjusted":
            return self.retention, (1 - self.retention) * null
        return 1.0, np.where(np.isinf(null), 1, self.retention) * null

    def _limits(self, estimates: Estimates, overall: Array) -> tuple[Array, Array]:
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
            own = estimates.reading(0)[0][:, None]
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

    @classmethod
    def at(cls, study: Studies, fractions: Any, **options: Any) -> tuple[Criterion, Array]:
        """The criterion and checked fractions, from one list of fractions or one for each study."""
        lists = list(fractions) if is_several(fractions) else []
        if not lists or not all(map(is_several, lists)):
            lists = [lists]
        parts = [check_shares("fractions", each) for each in lists]
        criterion = bind("same_direction", study, others=len(parts[0]) - 1, **options)
        count = len(criterion.programme.studies)
        if len(parts) not in (1, count) or len(parts[0]) != len(parts[-1]):
            raise InputError(
                "fractions must be one list, or one list for each study with the same regions."
            )
        return criterion, np.transpose(parts * (count // len(parts)))

    def around(self, fraction: Any) -> Array:
        first = self._first(fraction)
        if self.method == "binomial":
            studies = self.programme.studies
            first = np.array([s._whole_fraction(f) for s, f in zip(studies, first, strict=True)])
        return np.vstack([first, np.outer(self.others, 1 - first)])

    def whole_patients(self, fractions: Array) -> Array:
        return self.programme.whole_patients(fractions, round_first_up=False)

    def _doubts(self, fractions: Array) -> list[ApproximationWarning]:
        return self.programme.doubts(fractions, by_direction=True)

    def chances(self, fractions: Array) -> Chances:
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
    if others is None or (is_several(others) and not len(others)):
        raise InputError(
            'criterion="same_direction" needs others: the number of other regions, or a list of '
            "their relative sizes."
        )
    if is_several(others):
        sizes = np.array([check_number("Each of others", size, above=0) for size in others])
    else:
        sizes = np.ones(check_integer("others", others, 1))
    return sizes / sizes.sum()


def bind(criterion: str, study: Studies, **options: Any) -> Any:
    """The named criterion, refusing options that it does not have."""
    kinds: dict[str, Any] = {"retention": Retention, "same_direction": SameDirection}
    check_choice("criterion", criterion, kinds)
    valid = list(inspect.signature(kinds[criterion]).parameters)[1:]
    for name in options:
        if name not in valid:
            raise InputError(
                f"The {criterion} criterion has no option {name!r}. {suggestion(name, valid)}"
            )
    return kinds[criterion](study, **options)
