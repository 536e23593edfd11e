"""The parts of a user's own model, all of which work from its PyMC graphs."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows
from bayes_mrct.errors import InputError
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.inference.borrowing import OwnEstimates
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.classical import BY_REGION, Classical, EffectColumns, refuse_rows
from bayes_mrct.model.contract import Averager, Family, Model, Predictive
from bayes_mrct.model.observations import Observations, row_labels
from bayes_mrct.model.records import OutcomeDistribution
from bayes_mrct.partitions import count_partitions, list_partitions

if TYPE_CHECKING:
    import pymc as pm

    from bayes_mrct.inference.pymc_models.built import PartitionGraphs
    from bayes_mrct.inference.pymc_models.given import Given

_MOST_PARTITIONS = 1000
_MOST_PARAMETERS = 300


@dataclass(frozen=True)
class CustomData:
    """The builder's graphs, the table that it read, and the variables that a fit reports."""

    graphs: "PartitionGraphs"
    rows: Rows
    table: pd.DataFrame
    variables: tuple[str, ...]

    @cached_property
    def given(self) -> "Given":
        """What simulates from the graphs, given draws of their variables."""
        from bayes_mrct.inference.pymc_models.given import Given

        return Given(partial(_graph_model, self.graphs), self.variables)


CustomModel = Model[CustomData, None]


class CustomAverager(Averager):
    """The Laplace approximation of each partition's graph."""

    model: CustomModel

    def average(self, settings: Settings) -> Average:
        graphs = self.model.data.graphs
        partitions = self.model.prior.partitions
        n_regions = len(self.model.description.regions)
        if (count := count_partitions(n_regions, partitions.max_blocks)) > _MOST_PARTITIONS:
            raise InputError(
                f"{n_regions} regions have {count:,} partitions, and a custom model is limited to "
                f"{_MOST_PARTITIONS:,}: seven regions, or ten with max_blocks = 2. Pool regions, "
                "or set max_blocks in prior.partitions."
            )
        if (size := len(graphs.separate.start)) > _MOST_PARAMETERS:
            raise InputError(
                f"The builder's model has {size:,} parameters, and the limit is "
                f"{_MOST_PARAMETERS}. Integrate out any that belong to single patients."
            )
        labels = list_partitions(n_regions, partitions.max_blocks)
        return graphs.average(labels, partitions._log_probability(labels), settings)

    def own_estimates(self, observed: Estimated) -> OwnEstimates:
        """The builder's prior is taken as normal, and divided out of the separate effects."""
        from bayes_mrct.inference.pymc_models.effect_prior import own_estimates

        return own_estimates(self.model.data.graphs)


@dataclass(frozen=True)
class CustomFit(Classical):
    """The posteriors under one common effect and under separate ones stand in for estimates."""

    data: CustomData

    method = (
        "The model's estimates without borrowing, taken as independent and normal. They keep the "
        "builder's priors, so they are not maximum likelihood estimates, and the tests are "
        "approximate."
    )
    protocol = None

    def fit(self, effects: EffectColumns = BY_REGION, keep: Array | None = None) -> FixedEffects:
        refuse_rows(effects, keep)
        common = self.data.graphs.together
        separate = self.data.graphs.apart
        n_regions = len(self.data.rows.regions)
        regional = fixed.inverse_variance(separate.mean[:n_regions], separate.sd[:n_regions])
        return fixed.with_overall(regional, Estimated(common.mean, common.sd))


class CustomPredictive(Predictive):
    """The graphs' own distributions."""

    model: CustomModel

    @property
    def outcome(self) -> OutcomeDistribution | None:
        """Of the observed variable that has the rows' labels. Its kind of values is not known."""
        observations = self.observations()
        rows = self.model.data.rows
        row_dim = tuple(observations.coords.get("arm", [None])[:1])
        names = [name for name in observations.observed if observations.dims[name] == row_dim]
        if not names or observations.refusals or rows.treated is None:
            return None

        def simulate(draws: Variables, chosen: Array, rng: np.random.Generator) -> Array:
            return observations.simulate(draws, rng)[names[0]][:, chosen]

        return OutcomeDistribution(
            name=names[0],
            design=Design(len(rows.regions), rows.region, rows.treated, np.zeros((len(rows), 0))),
            observed=observations.observed[names[0]],
            is_count=False,
            simulate=simulate,
            statistic=f"Mean {names[0]}",
            has_shape=False,
        )

    def observations(self) -> Observations:
        """All that the builder observes.

        A builder may reorder the rows, so regions and arms label only a variable that is a column
        of the trial's table as it stands.
        """
        data = self.model.data
        description = self.model.description
        built = data.given.build(np.zeros(len(description.regions), dtype=np.int64))
        observed, constants = data.given.data(built)
        dims = {}
        coords: dict[str, Any] = {}
        for name, values in (observed | constants).items():
            stated = built.named_vars_to_dims.get(name) or [None] * values.ndim
            dims[name] = tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(stated))
            coords |= {x: (x, list(built.coords[x])) for x in stated if built.coords.get(x)}
        columns = [column.to_numpy() for _, column in data.table.items()]
        for name, values in observed.items():
            if "region" not in coords and any(np.array_equal(values, x) for x in columns):
                coords |= row_labels(
                    description, data.rows.region, data.rows.treated, dims[name][0]
                )
        return Observations(
            observed=observed,
            constants=constants,
            dims=dims,
            coords=coords,
            simulate=data.given.simulate,
            log_likelihood=data.given.log_likelihood,
            refusals=_refusals(built),
        )

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        return self.model.data.given.draw_prior(labels, rng)

    def log_prior(self, draws: Variables) -> Variables:
        partitions = self.model.prior.partitions._log_probability(draws["block"].astype(np.intp))
        return {"block": partitions} | self.model.data.given.log_prior(draws)


def _refusals(built: "pm.Model") -> dict[str, str]:
    if not built.potentials:
        return {}
    reason = (
        f"The builder's potential {built.potentials[0].name!r} has no term for each "
        "observation, and cannot be simulated. Write it as a distribution, with pm.CustomDist."
    )
    return dict.fromkeys(("prior_predictive", "posterior_predictive", "log_likelihood"), reason)


def _graph_model(graphs: "PartitionGraphs", labels: Array) -> "pm.Model":
    return graphs.graph(labels).model


def _pymc_model(model: CustomModel, labels: Array) -> "pm.Model":
    return _graph_model(model.data.graphs, labels)


CUSTOM = Family(
    builder=_pymc_model,
    likelihood=None,
    averager=CustomAverager,
    predictive=CustomPredictive,
    classical=CustomFit,
)
