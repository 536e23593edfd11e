"""The joint endpoint (Bean, chapter 5)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_mrct import datasets
from bayes_mrct.arguments import from_table
from bayes_mrct.data import Columns, Trial
from bayes_mrct.endpoints.joint.data import JointData, JointModel
from bayes_mrct.endpoints.joint.inference import check_pair_count
from bayes_mrct.endpoints.joint.marker import RANDOM_EFFECTS, Marker
from bayes_mrct.endpoints.joint.model import JOINT
from bayes_mrct.endpoints.joint.patients import Visits
from bayes_mrct.endpoints.joint.priors import joint_likelihood, marker_prior, term_names
from bayes_mrct.endpoints.joint.visits import VisitReader, first_rows, patient_key
from bayes_mrct.endpoints.survival.endpoint import TimeToEvent
from bayes_mrct.endpoints.survival.grid import Grid, interval_names
from bayes_mrct.errors import InputError, Unsupported
from bayes_mrct.model.contract import Model
from bayes_mrct.model.regression import Reading
from bayes_mrct.model.small_regions import hazard_ratio_warnings
from bayes_mrct.priors import Prior
from bayes_mrct.priors.rules import Resolver

_DIMS: dict[str, tuple[str, ...]] = {
    "baseline_hazard": ("region", "interval"),
    "association": ("random_effect",),
    "marker_block": ("region",),
    "marker_effect": ("region", "term"),
    "overall_marker_effect": ("term",),
    "marker_intercept": ("region",),
    "marker_time_effect": ("time_term",),
    "marker_covariate_effect": ("marker_covariate",),
    "residual_sd": (),
    "random_sd": ("random_effect",),
    "random_correlation": (),
}


@dataclass(frozen=True)
class Joint(TimeToEvent):
    """Time to an event, modelled together with a marker. The effect is a hazard ratio.

    A patient's random effects on the marker also act on the log hazard, so the hazard ratio
    compares patients whose random effects are the same. The marker and the hazard have separate
    partitions, and the fit averages over every pair of them.

    A fit has the tables ``"association"``, ``"marker_effects"``, ``"marker_parameters"``,
    ``"marker_difference"``, ``"marker_consistency"``, ``"marker_trajectories"``,
    ``"marker_partitions"``, ``"partition_pairs"`` and ``"survival_curves"``.

    Parameters
    ----------
    time, event, censored, event_values, intervals, cuts, better
        As for :class:`Survival`.
    marker
        A :class:`Marker`, or a dict of its arguments; in a plan, ``[endpoint.marker]``.
    covariates, categorical, strata
        The hazard's, as for :class:`Continuous`. The marker has its own.
    center
        As for :class:`Continuous`, for the covariates of both the hazard and the marker.
    noninferiority, equivalence
        The margins of the hazard ratio.

    References
    ----------
    Bean (2022), *Bayesian Multi-Regional Clinical Trials Using Model Averaging*, chapter 5.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> patients, visits = map(mrct.datasets.load, ["joint_simulated", "joint_simulated_visits"])
    >>> trial = mrct.Trial(patients, "region", "arm", "placebo", id="id")
    >>> marker = mrct.Marker("month", "hba1c", file=visits, knots=[3, 18])
    >>> fit = mrct.fit(trial, mrct.Joint("months", "event", marker=marker), draws=100)
    >>> print(f"{fit.tables['association']['mean'].item():.1f}")
    0.5
    """

    marker: Marker = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "marker", from_table("marker", Marker, self.marker))

    def _model(self, trial: Trial, prior: Prior) -> JointModel:
        prior._refuse_others(("covariate", "baseline_hazard", "association", "marker"), "joint")
        reading, table = self._patients(trial, anchored=prior.baseline_hazard is None)
        rows = reading.rows
        design = reading.design
        stated = marker_prior(prior)
        check_pair_count(design.n_regions, stated.partitions, prior.partitions)
        time, event = self._times(rows)
        grid = Grid.of(design, time, event, self.intervals, self.cuts)
        rows.warnings += hazard_ratio_warnings(design.totals(), design.totals(event))
        drop = trial.options["missing"] == "drop"
        reader = VisitReader(self.marker, rows, design, time, event, drop)
        centred = self.center or stated.intercept is None
        visits, covariates, blanks = reader.read(table, centred)
        mixed = self._marker_text(visits, table.source, len(time), blanks, centred)
        resolver = Resolver(prior)
        terms = term_names(visits.knots)
        likelihood = joint_likelihood(
            design, grid.time, event, grid.cuts, visits, resolver, reading.covariates, covariates
        )
        data = JointData(
            **reading.patient_data,
            grid=grid,
            marker=self.marker,
            visits=visits,
            source={"source": table.source, "data_sha256": table.parts[0][0].sha256},
            likelihood=likelihood,
        )
        return reading.model(
            JOINT,
            data,
            likelihood.priors.hazard,
            text=f"{mixed}, joined by its random effects to a proportional hazards model for "
            f"{self.time} ({event.sum():,} events), with {grid.account}",
            resolver=resolver,
            dims=_DIMS,
            coords={
                "interval": interval_names(grid.cuts),
                "random_effect": list(RANDOM_EFFECTS[: visits.n_random]),
                "term": terms,
                "time_term": terms[1:],
                "marker_covariate": list(covariates.names),
            },
        )

    def _imputed_model(self, trial: Trial, prior: Prior) -> Model:
        raise Unsupported(
            "A joint model takes no imputed copies, since it allows for missed visits itself. Give "
            "the data before imputation, and leave out `imputation`."
        )

    @property
    def _axis_titles(self) -> dict[str, str]:
        return super()._axis_titles | {"visit_time": self.marker.time}

    def _patients(self, trial: Trial, *, anchored: bool) -> tuple[Reading, Columns]:
        """A row for each patient, and the table of visits."""
        if self.marker._table is not None:
            reading = self._read(trial, self._columns, anchored=anchored)
            patient_key(reading.rows)
            return reading, self.marker._table
        long = self._read(trial, self._columns, anchored=anchored, repeated=True).rows
        first = first_rows(
            trial, long, [*self._columns, *self.covariates, *self._inner_strata(trial)]
        )
        if len(first) == len(long):
            raise InputError(
                f"{long.source} has one row for each patient, and so cannot hold the visits. Give "
                "their table as the marker's `file`."
            )
        chosen = np.zeros(len(trial.data), bool)
        chosen[long.index[first]] = True
        reading = self._read(trial.subset(chosen), self._columns, anchored=anchored)
        # The account of the rows is about the table that the user gave.
        reading.rows.counts = long.counts
        reading.rows.index = long.index[first]
        return reading, long

    def _marker_text(
        self, visits: Visits, source: str, n_patients: int, blanks: int, centred: bool
    ) -> str:
        marker = self.marker
        seen = int(np.count_nonzero(np.bincount(visits.patient)))
        parts = [f"{len(visits.time):,} visits in {source}"]
        if blanks:
            parts.append(f"{blanks:,} more are blank")
        if seen < n_patients:
            parts.append(f"none for {n_patients - seen:,} of the patients")
        parts.append(f"linear in {marker.time}")
        if marker.knots:
            parts[-1] += f" with knots at {', '.join(f'{knot:g}' for knot in marker.knots)}"
        if marker.covariates:
            parts.append(f"adjusted for {', '.join(marker.covariates)}")
            if centred:
                parts[-1] += ", centred"
        parts.append(f"random {' and '.join(RANDOM_EFFECTS[: visits.n_random])}")
        return f"Linear mixed model for {marker.value} ({'; '.join(parts)})"

    @classmethod
    def _from_plan(cls, table: Mapping[str, Any], folder: Path) -> Self:
        arguments = dict(table)
        if isinstance(marker := arguments.get("marker"), Mapping):
            marker = dict(marker)
            for key in ("file", "dataset"):
                if not isinstance(marker.get(key, ""), str):
                    raise InputError(f"{key} in [endpoint.marker] must be text in quotation marks.")
            if "file" in marker and "dataset" in marker:
                raise InputError("[endpoint.marker] takes either file or dataset, and not both.")
            if "file" in marker:
                marker["file"] = folder / marker["file"]
            elif "dataset" in marker:
                marker["file"] = datasets._file(marker.pop("dataset"), ".csv")
            arguments["marker"] = from_table("[endpoint.marker]", Marker, marker)
        return super()._from_plan(arguments, folder)

    def _without_columns(self, is_dropped: Callable[[str], bool]) -> Self:
        marker = self.marker._without_columns(is_dropped)
        return replace(super()._without_columns(is_dropped), marker=marker)

    def _narrowed(self, trial: Trial) -> Self:
        if (table := self.marker._table) is None:
            return self
        rows = trial.select([], repeated=True)
        frame = table.take(patient_key(rows).match(table, rows) >= 0).to_frame()
        return replace(self, marker=replace(self.marker, file=frame, sheet=None, encoding=None))

    def _stored(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        arguments = {part.name: getattr(self, part.name) for part in fields(self)}
        tables = {} if self.marker._table is None else {"visits": self.marker._table.to_frame()}
        return arguments | {"marker": self.marker._arguments}, tables

    @classmethod
    def _restored(cls, arguments: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Self:
        return cls(**arguments | {"marker": arguments["marker"] | {"file": tables.get("visits")}})
