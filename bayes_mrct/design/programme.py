"""One or two studies with their regions' true effects, set out for the numerical code."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_mrct.arguments import check_choice, check_flag, check_number, is_several, one_each
from bayes_mrct.arrays import Array
from bayes_mrct.design.binomial import Outcomes
from bayes_mrct.design.endpoints import Binary, Count, Endpoint, Survival
from bayes_mrct.design.normal import JointNormal
from bayes_mrct.design.search import InfeasibleError
from bayes_mrct.design.study import Study, apportion
from bayes_mrct.errors import ApproximationWarning, InputError, MrctWarning

Studies = Study | Sequence[Study]
# A region's true effect on the reported scale, or its own endpoint; or one of those for each test.
RegionalEffect = float | Endpoint | Sequence[float | Endpoint | None] | None

_FEWEST_OUTCOMES = 5
# Equal arms cancel each other's skewness. Without that, the power's error falls only as one over
# the root of the smaller arm's events: simulation gives 0.05 at 22, and 0.02 at 60.
_FEWEST_IF_UNBALANCED = 100
_MOST_LOST_TO_TIES = 0.02
_MOST_POWER_LOST = 0.05


class Programme:
    """The studies of a submission. A *test* is one endpoint in one study.

    ``effects`` has an entry for each region. Fractions are indexed by region and study.
    With ``hold_overall``, the regions that have no effect of their own share the one that makes
    the overall effect equal to the study's.
    """

    def __init__(
        self,
        study: Studies,
        effects: Sequence[RegionalEffect],
        pooling: str,
        hold_overall: bool = False,
    ) -> None:
        check_flag("hold_overall", hold_overall)
        check_choice("pooling", pooling, ["study", "patient"])
        self.studies = as_studies(study)
        self.pooling = pooling
        self.endpoints = [endpoint for each in self.studies for endpoint in each._endpoints]
        self.owners = [i for i, each in enumerate(self.studies) for _ in each._endpoints]
        owner = "study" if len(self.endpoints) == len(self.studies) else "endpoint"
        rows = [one_each("A regional effect", e, len(self.owners), owner) for e in effects]
        self.truths = [list(map(_truth, self.endpoints, row)) for row in rows]
        self.patients = np.array([each._patients for each in self.studies])
        self.alternatives = np.array([endpoint._alternative for endpoint in self.endpoints])
        self._unstated = np.array([[effect is None for effect in row] for row in rows])
        self.hold_overall = hold_overall
        if hold_overall and not self._unstated.any(axis=0).all():
            raise InputError(
                "hold_overall adjusts the regions that have no effect of their own, so at least "
                "one regional effect must be None."
            )
        self._moments = self._moments_of(self.truths)

    def _moments_of(self, truths: list[list[Endpoint]]) -> tuple[Array, Array]:
        means = np.array([[truth._effect for truth in row] for row in truths])
        return means, np.array([self._covariance(row) for row in truths])

    def information(self, fractions: Array, truths: list[list[Endpoint]]) -> Array:
        """The regions' shares of the events in a study with accrual, and else their fractions."""
        shares = fractions.copy()
        for index, study in enumerate(self.studies):
            if study.accrual is not None:
                analysis = study._analysis(fractions[:, index], [row[index] for row in truths])
                shares[:, index] = analysis.events / study._events
        return shares

    def calendar(self, fractions: Array) -> list[dict[str, float]]:
        """For each region of each study with accrual, what is expected at the analysis."""
        truths, rows = self.truths_at(fractions), []
        for index, study in enumerate(self.studies):
            if study.accrual is not None:
                time, enrolled, events = study._analysis(
                    fractions[:, index], [row[index] for row in truths]
                )
                rows += [
                    {"study": index + 1, "region": k + 1, "fraction": fractions[k, index]}
                    | {"enrolled": enrolled[k], "events": events[k]}
                    | {"event_share": events[k] / study._events, "time": time}
                    for k in range(len(fractions))
                ]
        return rows

    def truths_at(self, fractions: Array) -> list[list[Endpoint]]:
        """Each region's true endpoints, when the main cohort is shared in these fractions."""
        if not self.hold_overall:
            return self.truths
        truths, stated = self.truths, self._moments[0]
        planned = np.array([endpoint._effect for endpoint in self.endpoints])
        effects = planned
        # With accrual the shares of the events depend on the effects, so the two are iterated.
        for _ in range(100):
            shares = self.information(fractions, truths)[:, self.owners]
            shortfall = planned - (shares * stated).sum(axis=0)
            previous, effects = effects, planned + shortfall / (shares * self._unstated).sum(axis=0)
            if np.allclose(previous, effects, rtol=1e-10, atol=0):
                return truths
            try:
                others = [
                    endpoint._with_effect(math.exp(effect) if endpoint._is_ratio else effect)
                    for endpoint, effect in zip(self.endpoints, effects.tolist(), strict=True)
                ]
            except (InputError, OverflowError):
                break
            truths = np.where(self._unstated, np.array(others), np.array(self.truths)).tolist()
        raise InfeasibleError(
            f"With the region at a fraction of {fractions[0].max():.3g}, no possible effect in the "
            "other regions keeps the overall effect as it is. Give a smaller fraction, or a "
            "regional effect that is closer to the study's."
        )

    def _covariance(self, truths: list[Endpoint]) -> Array:
        if len(self.studies) == 1:
            return self.studies[0]._covariance(truths) / self.patients
        variances = [s._covariance([t]).item() for s, t in zip(self.studies, truths, strict=True)]
        return np.diag(variances / self.patients)

    def pooling_weights(self, patients: Array) -> tuple[Array, Array]:
        """The studies' weights overall and in each region, from patients by region and study."""
        counts = patients * [study._event_probability for study in self.studies]
        overall = counts.sum(axis=0) / counts.sum()
        if self.pooling == "study":
            return overall, np.tile(overall, (len(counts), 1))
        return overall, counts / counts.sum(axis=1, keepdims=True)

    def estimates(self, fractions: Array, main_share: float = 1, growth: float = 1) -> JointNormal:
        """The distribution of the estimates.

        Only ``main_share`` of the first region is in the main cohort, and the second region
        takes its place there. ``growth`` multiplies the size of every study.
        """
        shares = fractions.copy()
        shares[:2] += np.outer([-1, 1], (1 - main_share) * fractions[0])
        truths = self.truths_at(shares)
        means, covariances = self._moments if truths is self.truths else self._moments_of(truths)
        if any(study.accrual for study in self.studies):
            fractions = shares = self.information(fractions, truths)
        if len(self.studies) == 2:
            overall, regional = self.pooling_weights(fractions * self.patients)
            overall, regional = overall[None], regional[:, None]
        else:
            overall = np.eye(len(self.endpoints))
            regional = np.tile(overall, (len(fractions), 1, 1))
        return JointNormal(
            means=means,
            covariances=covariances / growth,
            fractions=fractions[:, self.owners],
            shares=shares[:, self.owners],
            regional_weights=regional,
            overall_weights=overall,
            alternatives=self.alternatives,
            critical=np.array([self.studies[owner]._critical for owner in self.owners]),
        )

    @property
    def _is_risk_difference(self) -> bool:
        return all(
            isinstance(s.endpoint, Binary) and not s.endpoint._is_ratio for s in self.studies
        )

    def check_binomial(self) -> None:
        """Refuse a design that the binomial calculation does not cover."""
        if not self._is_risk_difference:
            raise InputError(
                'method="binomial" needs one Binary endpoint, measured as a difference, in '
                "each study."
            )

    def outcomes(self, arms: Array) -> list[Outcomes]:
        """The binomial outcomes, from patients by study, region and arm."""
        truths = self.truths_at(arms.sum(axis=2).T / arms.sum(axis=(1, 2)))
        rates = np.array(
            [[(t.treated, t.control) for t in row if isinstance(t, Binary)] for row in truths]
        )
        return [
            Outcomes(arms[index], rates[:, index], self.alternatives[index], study._critical)
            for index, study in enumerate(self.studies)
        ]

    def whole_patients(self, fractions: Array, *, round_first_up: bool) -> Array:
        """Patients by study, region and arm."""
        arms = []
        for study, parts in zip(self.studies, fractions.T, strict=True):
            if round_first_up:
                first = study._regional_arms(parts[0])
                sizes = np.array([first, study._arms - first])
            else:
                smaller = apportion(study._smaller_arm, parts)
                sizes = np.transpose([apportion(arm, smaller) for arm in study._arms])
            if np.any(sizes[:, study._arms > 0] < 1):
                raise InputError(
                    f"With {study._arms.sum()} patients, these fractions leave a region with an "
                    "empty arm. Pool it with another region, or change its fraction."
                )
            arms.append(sizes)
        return np.array(arms)

    def powers(self, fractions: Array, main_share: float = 1) -> list[float]:
        """Each study's power, given the regions' own effects."""
        estimates = self.estimates(fractions, main_share)
        if len(self.studies) == 1:
            return [estimates.power]
        lower, upper = ndtr(estimates.success.T / estimates.overall_sd)
        return np.maximum(upper - lower, 0).tolist()

    def power_warnings(self, fractions: Array, main_share: float) -> list[MrctWarning]:
        """A warning for each study whose stated power the regional effects contradict."""
        if self._unstated.all():
            return []
        remedy = (
            " The study's effect was taken as that of the other regions. To keep it as the overall "
            "effect, set hold_overall (the flag --hold-overall); or enlarge the trial."
        )
        names = ["the trial"] if len(self.studies) == 1 else ["study 1", "study 2"]
        powers = self.powers(fractions, main_share)
        return [
            MrctWarning(
                f"With the region's own effect, the power of {name} is {power:.2f}, not the "
                f"{study.power:.2f} that was planned.{remedy * (not self.hold_overall)}"
            )
            for name, study, power in zip(names, self.studies, powers, strict=True)
            if study.power is not None and power < study.power - _MOST_POWER_LOST
        ]

    def warnings(self, fractions: Array, *, by_direction: bool) -> list[ApproximationWarning]:
        """A warning if these regions' estimates are too far from normal for the criterion."""
        smaller_arms = self.patients / [study._inverse_shares.max() for study in self.studies]
        rarest = np.array([[truth._rarest_outcome for truth in row] for row in self.truths])
        expected = rarest[: len(fractions)] * (fractions * smaller_arms)[:, self.owners]
        fewest = (expected.sum(axis=1) if len(self.studies) == 2 else expected).min().round(9)
        if fewest < _FEWEST_OUTCOMES:
            cause = (
                f"A region expects only {math.floor(10 * fewest) / 10:g} events (or non-events) in "
                "an arm, so the normal approximation may overstate the probability."
            )
        elif by_direction and (loss := self._lost_to_ties(fractions)) > _MOST_LOST_TO_TIES:
            cause = (
                "A region's arms can tie, which shows no benefit. The normal approximation "
                f"ignores ties, and may overstate the probability by about {loss:.2f}."
            )
        elif (events := self._unbalanced_events(smaller_arms)) < _FEWEST_IF_UNBALANCED:
            cause = (
                f"The smaller (or only) arm expects about {events:.0f} events (or non-events). "
                "Because the arms are not equal, the normal approximation may miss the power by "
                "a few percentage points, in either direction."
            )
        else:
            return []
        other = ", or use the binomial method" if self._is_risk_difference else ""
        return [ApproximationWarning(f"{cause} Check the design by simulation{other}.")]

    def _unbalanced_events(self, smaller_arms: Array) -> float:
        """The fewest events in an arm of any study that does not allocate one to one."""
        events = (
            endpoint._rarest_outcome * smaller_arms[owner]
            for endpoint, owner in zip(self.endpoints, self.owners, strict=True)
            if self.studies[owner].single_arm or self.studies[owner].ratio != 1
        )
        return min(events, default=math.inf)

    def _lost_to_ties(self, fractions: Array) -> float:
        """Roughly half the probability that some region's arms have the same rate."""
        sizes = fractions * self.patients
        margins = [endpoint._margin for endpoint in self.endpoints]
        losses = np.zeros((len(fractions), len(self.owners)))
        for region, test in np.ndindex(losses.shape):
            truth, study = self.truths[region][test], self.studies[self.owners[test]]
            if isinstance(truth, Binary | Count) and not study.single_arm and not margins[test]:
                # Both studies' patients are taken to be like this one's, and the results averaged.
                size = sizes[region].sum()
                if isinstance(truth, Binary):
                    means = np.array([truth.treated, truth.control])
                    variances = means * (1 - means)
                else:
                    means = np.array(truth._means)
                    variances = means**2 * truth._variances
                sd = math.sqrt(study._inverse_shares @ variances / size)
                density = math.exp(-(((means[0] - means[1]) / sd) ** 2) / 2) / math.sqrt(math.tau)
                losses[region, test] = density / sd * study._inverse_shares.min() / size / 2
        return losses.sum() / len(self.studies)


def as_studies(study: Any) -> list[Study]:
    """One study, or two that can be pooled."""
    studies = list(study) if is_several(study) else [study]
    if len(studies) not in (1, 2) or not all(isinstance(each, Study) for each in studies):
        raise InputError("study must be a design.Study, or a list of two for two pivotal trials.")
    if len(studies) == 1:
        return studies
    if any(len(each._endpoints) == 2 for each in studies):
        raise InputError(
            "Two studies are pooled on one endpoint. Plan each co-primary endpoint separately."
        )
    first, second = ((_kind(s.endpoint), s._is_sized, s._in_events) for s in studies)
    if first != second:
        raise InputError(
            "Two studies are pooled, so describe them alike: the same kind of endpoint and "
            "measure, and a size or an event probability for both or for neither."
        )
    one, two = (each._endpoints[0]._alternative for each in studies)
    if not np.allclose(one, two, atol=0):
        raise InputError(
            "Two studies are pooled, so they need the same direction of benefit and margin."
        )
    return studies


def _kind(endpoint: object) -> tuple[type, str | None]:
    return type(endpoint), getattr(endpoint, "measure", None)


def _truth(endpoint: Endpoint, effect: Any) -> Endpoint:
    """A region's own version of a study's endpoint."""
    if effect is None:
        return endpoint
    if not isinstance(effect, Endpoint):
        return endpoint._with_effect(check_number("A regional effect", effect))
    if _kind(effect) != _kind(endpoint):
        raise InputError("A region's endpoint must be of the same kind and measure as the study's.")
    if isinstance(effect, Survival) and isinstance(endpoint, Survival):
        if effect.event_probability not in (None, endpoint.event_probability):
            raise InputError(
                "Regions share the study's event_probability. If they differ, give the study an "
                "accrual, or count it in events and read each fraction as a share of the events."
            )
        return replace(endpoint, hazard_ratio=effect.hazard_ratio)
    return effect
