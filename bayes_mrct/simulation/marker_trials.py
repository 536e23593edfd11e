"""The generator of trials with a time to an event and a marker."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_mrct.arguments import as_tuple, check_number, check_numbers
from bayes_mrct.arrays import Array
from bayes_mrct.endpoints import Endpoint, Joint, Marker
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods import Design
from bayes_mrct.simulation.generators import SurvivalTrials
from bayes_mrct.simulation.joint_trials import MarkerCourse
from bayes_mrct.simulation.trials import Patients


@dataclass(frozen=True, kw_only=True)
class JointTrials(SurvivalTrials):
    """Time-to-event trials with a marker. The other arguments are those of :class:`SurvivalTrials`.

    The hazard and the effects are those of a patient whose random effects are 0.

    Parameters
    ----------
    visits
        When the marker is measured, in time since entry, until the event or the end of follow-up.
    control_marker, treated_marker
        Its mean at each visit: one list for all regions, or a list for each.
    marker_sd
        The measurement error.
    random_sd
        The SD of the patients' random intercepts; or that and the SD of their random slopes.
    association
        The log hazard ratio for one unit of each random effect.
    correlation
        Between the random intercept and slope.
    knots
        Those of the analysis's spline in time.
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

    @cached_property
    def _course(self) -> MarkerCourse:
        return MarkerCourse(
            times=self.visits,
            control_means=self.control_marker,
            treated_means=self.treated_marker,
            sd=self.marker_sd,
            random_sd=as_tuple(self.random_sd),
            association=as_tuple(self.association),
            correlation=self.correlation,
        )

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        timeline, log_hazard = self._event_times, self._log_hazard(shift)
        time, event, seen = self._course.draw(rng, design, timeline, effect, log_hazard)
        visits = {"id": seen.patient + 1, "visit": seen.time, "marker": seen.value}
        return Patients(design, {"time": time, "event": event}, visits)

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
