"""The arguments of a custom endpoint, and the rows that its builder gets."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from bayes_mrct.arguments import as_tuple, check_call, check_column, check_columns, from_table
from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, Trial
from bayes_mrct.endpoints.custom.model import CUSTOM, CustomData, CustomModel
from bayes_mrct.endpoints.custom.plan_builder import Builder, FileBuilder
from bayes_mrct.errors import InputError
from bayes_mrct.model.contract import Model
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.model.records import NO_WEIGHT, Description
from bayes_mrct.model.regression import whole_numbers
from bayes_mrct.partitions import count_partitions
from bayes_mrct.posterior import EffectScale
from bayes_mrct.priors import Prior


@dataclass(frozen=True)
class Custom(Endpoint):
    """Your own PyMC model. Each partition's marginal likelihood is a Laplace approximation.

    Parameters
    ----------
    builder
        A function ``(trial, partition) -> pymc.Model``, where a partition is a list of lists of
        regions. The model needs proper priors, continuous parameters, and a variable ``effect``
        with a value for each of ``trial.regions``, which is a logarithm if the measure is a ratio.
        In a plan it is ``"file.py:function"``, and that file is run.
    measure
        ``"difference"``, ``"hazard_ratio"``, ``"odds_ratio"``, ``"risk_ratio"`` or
        ``"rate_ratio"``.
    better
        ``"lower"`` or ``"higher"``.
    columns
        The columns that the builder reads. The trial's rule for missing values is applied to them
        before the builder sees it.
    size
        Where a row is not one patient, the column of patients. It weights the overall effect.
    noninferiority
        The non-inferiority margin, on the reported scale.
    equivalence
        The margin of equivalence, on the reported scale. The summary then has ``prob_equivalent``.

    References
    ----------
    Tierney and Kadane (1986), *Journal of the American Statistical Association* 81, 82-86.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("leader"), region="region")
    >>> builder = mrct.Estimates("hazard_ratio", "log_hr", se="se", log_scale=True).pymc_model
    >>> custom = mrct.Custom(builder, measure="hazard_ratio", better="lower", size="n")
    >>> print(f"{mrct.fit(trial, custom).summary().loc['Overall', 'estimate']:.2f}")
    0.87
    """

    builder: Builder
    _: KW_ONLY
    measure: str
    better: str
    columns: Sequence[str] = ()
    size: str | None = None
    noninferiority: float | None = None
    equivalence: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.builder):
            raise InputError(
                f"builder must be a function of a trial and a partition, not {self.builder!r}."
            )
        object.__setattr__(self, "columns", as_tuple(self.columns))
        for column in self.columns:
            check_column("Each of columns", column)
        check_columns(self, ("size",))
        object.__setattr__(self, "noninferiority", self._scale.noninferiority)
        object.__setattr__(self, "equivalence", self._scale.equivalence)

    @property
    def _scale(self) -> EffectScale:
        return EffectScale(self.measure, self.better, self.noninferiority, self.equivalence)

    @classmethod
    def _from_plan(cls, table: Mapping[str, Any], folder: Path) -> Self:
        check_call("[endpoint]", cls, table)
        builder = FileBuilder.load(table["builder"], folder)
        return from_table("[endpoint]", cls, {**table, "builder": builder})

    def _stored(self) -> None:
        """A saved fit holds no code, so that opening one never runs any."""

    def _model(self, trial: Trial, prior: Prior) -> CustomModel:
        from bayes_mrct.endpoints.custom.builder import checked_graph, reported_variables
        from bayes_mrct.inference.pymc_models.built import MOST_INTERPRETED, PartitionGraphs

        if stated := [name for name in prior.to_dict() if name != "partitions"]:
            raise InputError(
                f"prior.{stated[0]} has no part in a custom model, whose priors are in its "
                "builder. Give only prior.partitions here."
            )
        rows = trial.select([*self.columns, *as_tuple(self.size)], repeated=True)
        sizes = self._sizes(rows)
        data = trial.data
        if self.size is not None:
            rows.count_patients(rows.numeric(self.size))
        if len(rows) < len(data):
            trial = trial.subset(np.isin(np.arange(len(data)), rows.index))
        graph = partial(checked_graph, self.builder, trial)
        labels = np.arange(len(rows.regions))
        many = count_partitions(len(labels), prior.partitions.max_blocks) > MOST_INTERPRETED
        separate = graph(labels, native=many)
        common = graph(0 * labels)
        dims, coords = reported_variables(separate, common, rows)
        weights = sizes.astype(float)
        if rows.treated is not None:
            treated_share = np.bincount(rows.region, rows.treated) / np.bincount(rows.region)
            weights[np.isin(treated_share, (0, 1))] *= NO_WEIGHT
        name = getattr(self.builder, "__name__", type(self.builder).__name__)
        description = Description(
            model=f"A custom PyMC model, from {name}. The observed effects keep its priors.",
            scale=self._scale,
            regions=rows.regions,
            sizes=tuple(int(size) for size in sizes),
            shares=tuple((weights / weights.sum()).tolist()),
            arms=(trial.control, trial.treated) if trial.control and trial.treated else None,
            covariates=tuple(map(str, coords["covariate"])) if "covariate_effect" in dims else (),
            priors={"parameters": "as in the builder", "partitions": str(prior.partitions)},
        )
        graphs = PartitionGraphs(graph, separate, common, rows.regions, tuple(dims))
        return Model(
            family=CUSTOM,
            data=CustomData(graphs, rows, trial.data, tuple(dims)),
            priors=None,
            description=description,
            prior=prior,
            counts=rows.counts,
            warnings=tuple(rows.warnings),
            dims=dims,
            coords=coords,
        )

    def _sizes(self, rows: Rows) -> Array:
        """Each region's patients."""
        if self.size is not None:
            return np.bincount(rows.region, whole_numbers(rows, self.size, 1))
        sizes = np.bincount(rows.region)
        if rows.treated is None or sizes.max() <= 2:
            raise InputError(
                f"The rows of {rows.source} are not single patients, so the regions' weights in "
                "the overall effect are unknown. Name the column of patients as `size`."
            )
        if (patient := rows._patient_codes) is not None:
            sizes = np.bincount(rows.region[np.unique(patient, return_index=True)[1]])
        return sizes
