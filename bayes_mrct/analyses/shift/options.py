"""The settings of a covariate-shift assessment, which an analysis and a simulation share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_mrct.analyses.shift.learners import check_learner, individual_effects
from bayes_mrct.analyses.shift.sample import Sample, read_sample
from bayes_mrct.analyses.shift.steps import Rule, can_compare
from bayes_mrct.arguments import as_tuple, check_column, check_integer, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial, cells
from bayes_mrct.errors import InputError, suggestion
from bayes_mrct.fitting.analysis import in_main_cohort
from bayes_mrct.inference.average import DEFAULT_SEED
from bayes_mrct.model.endpoint import Endpoint, check_arguments


@dataclass(frozen=True, kw_only=True)
class Options(Rule):
    """The arguments of :func:`covariate_shift` that decide its verdict."""

    region: str | None = None
    modifiers: Sequence[str] | None = None
    categorical: Sequence[str] = ()
    learner: Any = "least-squares"
    folds: int = 10
    horizon: float | None = None
    seed: int = DEFAULT_SEED

    def __post_init__(self) -> None:
        super().__post_init__()
        check_learner(self.learner)
        check_integer("folds", self.folds, 2)
        object.__setattr__(self, "seed", check_integer("seed", self.seed, 0))
        if self.horizon is not None:
            object.__setattr__(self, "horizon", check_number("horizon", self.horizon, above=0))
        if not np.isscalar(self.region) and self.region is not None:
            raise InputError("region must be one name. Leave it out to assess each in turn.")
        for key in ("modifiers", "categorical"):
            for name in as_tuple(getattr(self, key)):
                check_column(f"Each of {key}", name)

    def _prepare(self, trial: Trial, endpoint: Endpoint) -> tuple[Sample, Array, list[int]]:
        """The patients, their individual effects, and the regions to assess."""
        check_arguments(trial, endpoint)
        covariates, _ = endpoint._covariate_columns
        modifiers = as_tuple(covariates if self.modifiers is None else self.modifiers)
        sample = read_sample(trial, endpoint, modifiers, as_tuple(self.categorical), self.horizon)
        if (main := trial._main_cohort()) is not None:
            with in_main_cohort():
                codes = as_tuple(self.categorical)
                early = read_sample(main, endpoint, modifiers, codes, sample.horizon)
            sample = replace(sample, patients=replace(sample.patients, main=early.patients))
        chosen, rng = self._chosen(sample), np.random.default_rng([self.seed, 1])
        return sample, individual_effects(sample.patients, self.learner, rng, self.folds), chosen

    def _chosen(self, sample: Sample) -> list[int]:
        regions, region = sample.rows.regions, self.region
        chosen = list(range(len(regions)))
        if region is not None:
            if (code := cells.find(region, regions)) is None:
                raise InputError(f"There is no region {region!r}. {suggestion(region, regions)}")
            chosen = [code]
        if not any(can_compare(sample.patients, code) for code in chosen):
            subject = "No region can be" if region is None else f"{regions[chosen[0]]} cannot be"
            raise InputError(
                f"{subject} compared with the rest: each side needs at least two patients in each "
                "arm. Pool small regions with `pooling`."
            )
        return chosen
