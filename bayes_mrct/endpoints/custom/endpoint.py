"""A PyMC model of the user's own, averaged over partitions like any other."""

import hashlib
import runpy
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_mrct.arguments import as_tuple, check_call, check_column, check_columns, from_table
from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, Trial
from bayes_mrct.errors import InputError, listing, suggestion
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.inference.borrowing import OwnEstimates
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.contract import NO_WEIGHT, Endpoint, Model
from bayes_mrct.model.observations import Observations, of_builder
from bayes_mrct.model.records import Description, Observed, OutcomeDistribution
from bayes_mrct.model.regression import whole_numbers
from bayes_mrct.partitions import blocks_of, count_partitions, describe_blocks, list_partitions
from bayes_mrct.posterior import EffectScale
from bayes_mrct.priors import Prior

if TYPE_CHECKING:
    import pymc as pm

    from bayes_mrct.inference.pymc_models.built import Family
    from bayes_mrct.inference.pymc_models.density import Graph
    from bayes_mrct.inference.pymc_models.given import Given

Builder = Callable[[Trial, list[list[str]]], "pm.Model"]

_MOST_PARTITIONS, _MOST_PARAMETERS = 1000, 300
#: A fit has variables of its own by these names.
_RESERVED = ("block", "n_blocks", "diverging", "overall_effect")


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
        builder = _FileBuilder.load(table["builder"], folder)
        return from_table("[endpoint]", cls, {**table, "builder": builder})

    def _stored(self) -> None:
        """A saved fit holds no code, so that opening one never runs any."""

    def _model(self, trial: Trial, prior: Prior) -> "CustomModel":
        from bayes_mrct.inference.pymc_models.built import MOST_INTERPRETED, Family

        if stated := [name for name in prior.to_dict() if name != "partitions"]:
            raise InputError(
                f"prior.{stated[0]} has no part in a custom model, whose priors are in its "
                "builder. Give only prior.partitions here."
            )
        rows = trial.select([*self.columns, *as_tuple(self.size)], repeated=True)
        sizes, data = self._sizes(rows), trial.data
        if self.size is not None:
            rows.count_patients(rows.numeric(self.size))
        if len(rows) < len(data):
            trial = trial.subset(np.isin(np.arange(len(data)), rows.index))
        graph, labels = partial(_graph, self.builder, trial), np.arange(len(rows.regions))
        many = count_partitions(len(labels), prior.partitions.max_blocks) > MOST_INTERPRETED
        separate, common = graph(labels, native=many), graph(0 * labels)
        dims, coords = _variables(separate, common, rows)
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
            covariates=tuple(map(str, coords.get("covariate", ()))) * ("covariate_effect" in dims),
            priors={"parameters": "as in the builder", "partitions": str(prior.partitions)},
        )
        return CustomModel(
            description=description,
            prior=prior,
            counts=rows.counts,
            warnings=tuple(rows.warnings),
            dims=dims,
            coords=coords,
            family=Family(graph, separate, common, rows.regions, tuple(dims)),
            rows=rows,
            table=trial.data,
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
        if rows.ids is not None:
            sizes = np.bincount(rows.region[~pd.Series(rows.ids).duplicated().to_numpy()])
        return sizes


@dataclass(frozen=True, kw_only=True)
class CustomModel(Model):
    """A builder applied to a trial."""

    family: "Family"
    rows: Rows
    table: pd.DataFrame

    def average(self, settings: Settings) -> Average:
        partitions, n_regions = self.prior.partitions, len(self.description.regions)
        if (count := count_partitions(n_regions, partitions.max_blocks)) > _MOST_PARTITIONS:
            raise InputError(
                f"{n_regions} regions have {count:,} partitions, and a custom model is limited to "
                f"{_MOST_PARTITIONS:,}: seven regions, or ten with max_blocks = 2. Pool regions, "
                "or set max_blocks in prior.partitions."
            )
        if (size := len(self.family.separate.start)) > _MOST_PARAMETERS:
            raise InputError(
                f"The builder's model has {size:,} parameters, and the limit is "
                f"{_MOST_PARAMETERS}. Integrate out any that belong to single patients."
            )
        labels = list_partitions(n_regions, partitions.max_blocks)
        return self.family.average(labels, partitions._log_probability(labels), settings)

    @property
    def effect_prior(self) -> None:
        return None

    @property
    def fixed_effects_account(self) -> str:
        return (
            f"{super().fixed_effects_account} They keep the builder's priors, so they are not "
            "maximum likelihood estimates, and the tests are approximate."
        )

    def observed(self) -> Observed:
        common, separate = self.family.together, self.family.apart
        own = slice(len(self.description.regions))
        estimate = np.r_[common.mean[0], separate.mean[own]]
        return Observed(estimate, np.r_[common.sd[0], separate.sd[own]])

    def own_estimates(self, observed: Observed) -> OwnEstimates:
        """The builder's prior is taken as normal, and divided out of the separate effects."""
        from bayes_mrct.inference.pymc_models.effect_prior import own_estimates

        return own_estimates(self.family)

    def pymc_model(self, labels: Array) -> "pm.Model":
        return self.family.graph(labels).model

    def outcome_distribution(self) -> OutcomeDistribution:
        """Of the observed variable that has the rows' labels. Its kind of values is not known."""
        found, rows = self.observations(), self.rows
        labelled = found.coords.get("arm", [None])[:1]
        names = [name for name in found.observed if found.dims[name] == tuple(labelled)]
        if not names or found.refusals or rows.treated is None:
            return super().outcome_distribution()

        def simulate(draws: Variables, some: Array, rng: np.random.Generator) -> Array:
            return found.simulate(draws, rng)[names[0]][:, some]

        design = Design(len(rows.regions), rows.region, rows.treated, np.zeros((len(rows), 0)))
        name, observed = names[0], found.observed[names[0]]
        return OutcomeDistribution(
            name, design, observed, False, simulate, statistic=f"Mean {name}", has_shape=False
        )

    def observations(self) -> Observations:
        return of_builder(self._given, self.description, self.rows, self.table)

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        return self._given.draw_prior(labels, rng)

    def log_prior(self, draws: Variables) -> Variables:
        partitions = self.prior.partitions._log_probability(draws["block"].astype(np.intp))
        return {"block": partitions} | self._given.log_prior(draws)

    @cached_property
    def _given(self) -> "Given":
        from bayes_mrct.inference.pymc_models.given import Given

        return Given(self.pymc_model, tuple(self.dims))


def _graph(builder: Builder, trial: Trial, labels: Array, *, native: bool = False) -> "Graph":
    """Call the builder, and refuse a model that cannot be averaged."""
    import pymc as pm
    from pytensor.graph.traversal import ancestors

    from bayes_mrct.inference.pymc_models.density import Graph

    partition, regions = blocks_of(labels, trial.regions), list(trial.regions)
    where = f"The builder's model for {describe_blocks(partition)}"
    model = builder(trial, partition)
    if not isinstance(model, pm.Model):
        raise InputError(f"The builder must return a pymc.Model, not {type(model).__name__}.")
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    if "effect" not in names or not model.free_RVs:
        raise InputError(
            f"{where} has no variable 'effect' that depends on parameters; its variables are "
            f"{listing(names) or 'none'}. Add pm.Deterministic('effect', ...), with each region's "
            "treatment effect."
        )
    if missing := [name for name in names if name.endswith("_unobserved")]:
        raise InputError(
            f"{where} has missing values in {missing[0].removesuffix('_unobserved')!r}. Name the "
            'columns that it reads as `columns`, and fill them in or set missing = "drop".'
        )
    if discrete := [value.name for value in model.discrete_value_vars]:
        raise InputError(
            f"{where} has discrete parameters ({listing(discrete)}), which have no gradient. "
            "Sum them out."
        )
    sources = set(ancestors([model["effect"]]))
    improper = [x for x in model.free_RVs if isinstance(x.owner.op, (pm.Flat, pm.HalfFlat))]
    if flat := [variable.name for variable in improper if variable in sources]:
        raise InputError(
            f"{where} has a flat prior for {listing(flat)}, so its marginal likelihood does not "
            "exist. Give the effects a proper prior."
        )
    if not model.observed_RVs and not model.potentials:
        raise InputError(f"{where} has no data. Give a variable its `observed` values.")
    graph = Graph(model, native=native)
    shape = graph.variables(graph.start[None]).get("effect", np.zeros((1, 0))).shape[1:]
    dim = next(iter(model.named_vars_to_dims.get("effect", ())), None)
    order = [str(label) for label in model.coords.get(dim) or ()]
    if shape != (len(regions),) or (sorted(order) == sorted(regions) and order != regions):
        raise InputError(
            f"{where} must give 'effect' one value for each of trial.regions, in their order: "
            f"{listing(regions)}. It has {listing(order) if order else f'the shape {shape}'}."
        )
    return graph


def _variables(
    separate: "Graph", common: "Graph", rows: Rows
) -> tuple[dict[str, tuple[str, ...]], dict[str, list[Any]]]:
    """The dimensions and labels of the variables to report.

    Those are the real ones that have one shape under every partition, and no value for each row.
    """
    many, one = (graph.variables(graph.start[None]) for graph in (separate, common))
    dims: dict[str, tuple[str, ...]] = {"effect": ("region",)}
    coords: dict[str, list[Any]] = {"region": list(rows.regions)}
    for name, values in many.items():
        shape = values.shape[1:]
        steady = name in one and one[name].shape == values.shape and values.dtype.kind == "f"
        by_row = len(rows) in shape and len(rows) > 2 * len(rows.regions)
        if name in (*dims, *_RESERVED) or by_row or not steady:
            continue
        given = separate.model.named_vars_to_dims.get(name, [None] * len(shape))
        if name == "covariate_effect":
            if len(shape) != 1:
                raise InputError("The builder's 'covariate_effect' must be a vector; or rename it.")
            dims[name] = ("covariate",)
        else:
            dims[name] = tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given))
        for dim, own, size in zip(dims[name], given, shape, strict=True):
            labels = separate.model.coords.get(own) or range(size)
            plain = [int(x) if isinstance(x, int | np.integer) else str(x) for x in labels]
            known = coords.setdefault(dim, plain)
            if len(known) != size or (set(plain) == set(known) and plain != known):
                raise InputError(
                    f"The builder's {name!r} has a dimension {dim!r} that does not follow "
                    f"{listing(known)}. Give it those labels, or another name."
                )
    return dims, coords


@dataclass(frozen=True)
class _FileBuilder:
    """A function that a plan names. Its name in a result has its file's checksum."""

    function: Builder
    path: Path
    __name__: str

    @classmethod
    def load(cls, reference: Any, folder: Path) -> Self:
        """Run the file of ``"file.py:function"``, which is relative to ``folder``."""
        file, _, name = reference.rpartition(":") if isinstance(reference, str) else ("", "", "")
        if not file.endswith(".py") or not name.isidentifier():
            raise InputError(
                'builder must name a Python file and a function in it, as in "model.py:build", '
                f"not {reference!r}."
            )
        if not (path := folder / file).is_file():
            raise InputError(f"There is no builder file {path}. Its path is relative to the plan.")
        checksum = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
        try:
            contents = runpy.run_path(str(path))
        except Exception as error:
            raise _failure(path, error) from error
        functions = [key for key, value in contents.items() if callable(value)]
        if name not in functions:
            advice = suggestion(name, functions) if functions else "It defines none."
            raise InputError(f"{path.name} has no function {name!r}. {advice}")
        return cls(contents[name], path, f"{path.name}:{name} (SHA-256 {checksum})")

    def __call__(self, trial: Trial, partition: list[list[str]]) -> "pm.Model":
        try:
            return self.function(trial, partition)
        except InputError:
            raise
        except Exception as error:
            raise _failure(self.path, error) from error


def _failure(path: Path, error: Exception) -> InputError:
    """An error in the user's file, with its line, since the command line shows no traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
    return InputError(f"{path.name}{''.join(lines[-1:])}: {type(error).__name__}: {error}")
