"""One or two studies with their regions' true effects, set out for the numerical code."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mrct.arguments import check_choice, check_number, is_several, one_each
from bayes_mrct.arrays import Array
from bayes_mrct.design.binomial import Outcomes
from bayes_mrct.design.endpoints import Binary, Count, Endpoint, Survival
from bayes_mrct.design.normal import JointNormal
from bayes_mrct.design.study import Study, apportion
from bayes_mrct.errors import ApproximationWarning, InputError

Studies = Study | Sequence[Study]
# A region's true effect on the reported scale, or its own endpoint; or one of those for each test.
RegionalEffect = float | Endpoint | Sequence[float | Endpoint | None] | None

_FEWEST_OUTCOMES = 5
# Equal arms cancel each other's skewness. Without that, the power's error falls only as one over
# the root of the smaller arm's events: simulation gives 0.05 at 22, and 0.02 at 60.
_FEWEST_IF_UNBALANCED = 100
_MOST_LOST_TO_TIES = 0.02


class Programme:
    """The studies of a submission. A *test* is one endpoint in one study.

    ``effects`` has an entry for each region. Fractions are indexed by region and study.
    """

    def __init__(self, study: Studies, effects: Sequence[RegionalEffect], pooling: str) -> None:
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
        self._means = np.array([[truth._effect for truth in row] for row in self.truths])
        self._covariances = np.array([self._covariance(row) for row in self.truths])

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
        if len(self.studies) == 2:
            overall, regional = self.pooling_weights(fractions * self.patients)
            overall, regional = overall[None], regional[:, None]
        else:
            overall = np.eye(len(self.endpoints))
            regional = np.tile(overall, (len(fractions), 1, 1))
        return JointNormal(
            means=self._means,
            covariances=self._covariances / growth,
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
        rates = np.array(
            [[(t.treated, t.control) for t in row if isinstance(t, Binary)] for row in self.truths]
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
                "Regions share the study's event_probability. If they differ, count the study "
                "in events and read each fraction as a share of the events."
            )
        return replace(endpoint, hazard_ratio=effect.hazard_ratio)
    return effect
