"""The generator of trials with a time to an event and a marker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayes_mrct.arguments import as_tuple, check_number, check_numbers
from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.data import JointModel
from bayes_mrct.endpoints.joint.endpoint import Joint
from bayes_mrct.endpoints.joint.marker import Marker
from bayes_mrct.endpoints.joint.model import JOINT
from bayes_mrct.endpoints.joint.patients import spline_basis
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.simulation.generators.base import Fitted, Patients
from bayes_mrct.simulation.generators.survival import SurvivalTrials

_MOST_VISITS = 30


@dataclass(frozen=True, kw_only=True)
class JointTrials(SurvivalTrials, name="joint", endpoint=Joint, family=JOINT):
    """A generator of time-to-event trials with a marker, as in Bean (2022, appendix C.3).

    The other arguments are those of :class:`SurvivalTrials`. The hazard and the effects are those
    of a patient whose random effects are 0.

    Parameters
    ----------
    visits
        When the marker is measured, in time since entry, until the event or the end of follow-up.
    control_marker, treated_marker
        Its mean at each visit: one list for all regions, or a list for each.
    marker_sd
        The SD of the measurement error.
    random_sd
        The SD of the patients' random intercepts; or that and the SD of their random slopes.
    association
        The log hazard ratio for one unit of each random effect.
    correlation
        The correlation between the random intercept and slope.
    knots
        The knots of the analysis's spline in time.

    Examples
    --------
    >>> trials = JointTrials(
    ...     sizes=[900, 900], hazard=0.1, duration=3, visits=[0, 2], control_marker=[8, 8],
    ...     treated_marker=[8, 7], marker_sd=0.3, random_sd=0.5, association=0.2,
    ... )
    >>> trial, endpoint = trials.draw(seed=1)
    >>> endpoint.marker.file.groupby("visit")["marker"].mean().round(1).to_dict()
    {0.0: 8.0, 2.0: 7.5}
    """

    visits: Sequence[float]
    control_marker: Sequence[float] | Sequence[Sequence[float]]
    treated_marker: Sequence[float] | Sequence[Sequence[float]]
    marker_sd: float
    random_sd: float | Sequence[float]
    association: float | Sequence[float]
    correlation: float = 0.0
    knots: Sequence[float] = ()

    _has_marker = True
    _columns = ("time", "event", "marker")
    # Only the analyses that leave out the marker are batched.
    _batching = vars(SurvivalTrials)["_batching"]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("visits", check_numbers("visits", as_tuple(self.visits)))
        if len(self.visits) < 2 or self.visits[0] < 0 or (np.diff(self.visits) <= 0).any():
            raise InputError(
                f"visits must be two or more increasing times, from 0 on; got {list(self.visits)}."
            )
        for name in ("control_marker", "treated_marker"):
            self._check_means(name)
        self._set("marker_sd", check_number("marker_sd", self.marker_sd, above=0))
        self._set("random_sd", check_numbers("random_sd", as_tuple(self.random_sd), above=0))
        self._set("association", check_numbers("association", as_tuple(self.association)))
        if not np.size(self.random_sd) == np.size(self.association) in (1, 2):
            raise InputError(
                "random_sd and association each take one value, for the random intercept, or each "
                "take two, for the intercept and the slope."
            )
        self._set("correlation", check_number("correlation", self.correlation, -1, 1))
        if self.correlation and np.size(self.random_sd) == 1:
            raise InputError("correlation needs a random slope: give random_sd a second value.")
        self._set("knots", Marker("time", "marker", knots=self.knots).knots)

    def _check_means(self, name: str) -> None:
        given = as_tuple(getattr(self, name))
        by_region = any(not np.isscalar(item) for item in given)
        rows = tuple(
            check_numbers(name, as_tuple(row)) for row in (given if by_region else [given])
        )
        n_rows = len(self.sizes) if by_region else 1
        if len(rows) != n_rows or any(len(row) != len(self.visits) for row in rows):
            raise InputError(
                f"{name} must have a mean for each of the {len(self.visits)} visits: in one list, "
                f"or in a list for each of the {len(self.sizes)} regions."
            )
        self._set(name, rows if by_region else rows[0])

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        schedule, has_slope = np.array(self.visits), np.size(self.random_sd) == 2
        random = rng.standard_normal((1 + has_slope, len(effect)))
        if has_slope:
            random[1] = self.correlation * random[0] + np.sqrt(1 - self.correlation**2) * random[1]
        random *= np.array(self.random_sd)[:, None]
        log_frailty = np.array(self.association) @ random
        patients = super()._outcomes(rng, design, shift + log_frailty, effect)
        patient, visit = np.nonzero(schedule <= patients.outcomes["time"][:, None])
        means = np.empty((design.n_regions, 2, len(schedule)))
        means[:, 0], means[:, 1] = self.control_marker, self.treated_marker
        value = means.reshape(-1, len(schedule))[design.cell[patient], visit] + random[0, patient]
        if has_slope:
            value += random[1, patient] * schedule[visit]
        value += self.marker_sd * rng.standard_normal(len(value))
        visits = {"id": patient + 1, "visit": schedule[visit], "marker": value}
        return replace(patients, visits=visits)

    def _endpoint(self, patients: Patients) -> Endpoint:
        random = "intercept" if np.size(self.random_sd) == 1 else "slope"
        table = pd.DataFrame(patients.visits)
        marker = Marker("visit", "marker", file=table, knots=self.knots, random=random)
        arguments = self._endpoint_arguments
        return Joint(
            "time", "event", marker=marker, intervals=self.intervals, cuts=self.cuts, **arguments
        )

    def _without_marker(self, endpoint: Endpoint) -> Endpoint:
        return self._survival

    @classmethod
    def _from_fit(cls, fit: Fitted, model: JointModel) -> Self:
        mean = {name: values.mean(axis=0) for name, values in fit.draws.items()}
        visits = np.unique(model.data.visits.time)
        if len(visits) > _MOST_VISITS:  # The trial kept no schedule, so an even one is made.
            most = int(np.bincount(model.data.visits.patient).max())
            visits = np.linspace(visits[0], visits[-1], max(2, most))
        basis = spline_basis(visits, model.data.visits.knots)
        control = mean["marker_intercept"][:, None] + basis[:, 1:] @ mean["marker_time_effect"]
        events = model.data.grid.follow_up.events.sum(axis=1)
        # A hazard's posterior mean is its shape over the time at risk, weighted by the frailties.
        prior = model.likelihood.priors.hazard.baseline_hazard
        assert prior is not None
        return cls._from_rates(
            fit,
            model,
            events,
            at_risk=(events + prior.shape) / mean["baseline_hazard"],
            visits=visits,
            control_marker=control,
            treated_marker=control + mean["marker_effect"] @ basis.T,
            marker_sd=mean["residual_sd"],
            random_sd=mean["random_sd"],
            association=mean["association"],
            correlation=mean.get("random_correlation", 0.0),
            knots=model.data.marker.knots,
        )
