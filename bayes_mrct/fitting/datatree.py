"""A posterior's draws, and the groups that go with them, in the form that ArviZ reads."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_mrct._version import __version__
from bayes_mrct.arguments import as_tuple, check_choice, check_integer
from bayes_mrct.errors import InputError, MrctWarning, Unsupported, announce
from bayes_mrct.fitting.state import State
from bayes_mrct.inference import Variables
from bayes_mrct.inference.average import CHAINS
from bayes_mrct.model.observations import Observations
from bayes_mrct.numerics import chunks
from bayes_mrct.partitions.draws import draw_partitions

GROUPS = (
    "posterior",
    "sample_stats",
    "prior",
    "prior_predictive",
    "posterior_predictive",
    "observed_data",
    "constant_data",
    "log_likelihood",
    "log_prior",
)
#: The most that the groups with a value for each draw and observation may hold together.
MOST_BYTES = 1_500_000_000
_POINTWISE = ("prior_predictive", "posterior_predictive", "log_likelihood")
#: The variables that are logarithms where the effect is a ratio.
_RATIOS = ("overall_effect", "effect", "covariate_effect")
#: The dimensions of the labels, and of the free variables that a fit does not report.
_DIMS = {
    "block": ("region",),
    "anchored_intercept": ("region",),
    "anchored_log_hazard": ("region", "interval"),
    "random_precision": ("random_effect",),
    "log_gap": ("gap",),
}


@dataclass(frozen=True)
class Source:
    """A posterior with its prior: the model average's, or a comparator's of the same model.

    Attributes
    ----------
    refusals
        By group, why this posterior has none.
    """

    state: State
    draws: Variables
    draw_prior: Callable[[int, np.random.Generator], Variables]
    log_prior: Callable[[Variables], Variables]
    refusals: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, state: State) -> "Source":
        """The model average. Its model is asked for only by the groups that need the data."""

        def draw_prior(size: int, rng: np.random.Generator) -> Variables:
            return state.joined(partial(_prior_draws, size=size, rng=rng))

        return cls(
            state, state.details.draws, draw_prior, lambda x: state.model.predictive.log_prior(x)
        )


def _prior_draws(state: State, size: int, rng: np.random.Generator) -> Variables:
    labels = draw_partitions(state.prior.partitions, len(state.shares), size, rng)
    draws = {"block": labels} | state.model.predictive.draw_prior(labels, rng)
    return {"overall_effect": draws["effect"] @ state.shares, **draws}


def draw_groups(state: State) -> dict[str, Any]:
    """The ``posterior`` and ``sample_stats`` groups, as datasets that own their arrays."""
    tree = _Tree(Source.of(state), "model", None)
    return {group: tree.group(group) for group in GROUPS[:2]}


def to_datatree(
    source: Source, groups: str | Iterable[str] | None, scale: str, draws: int | None
) -> Any:
    """The tree that ``Fit.to_datatree`` describes."""
    import xarray as xr

    check_choice("scale", scale, ("model", "reported"))
    everything = isinstance(groups, str) and groups == "all"
    asked = GROUPS if everything else () if groups is None else as_tuple(groups)
    for group in asked:
        check_choice("A group", group, GROUPS)
    most = len(source.draws["effect"]) // CHAINS
    tree = _Tree(source, scale, None if draws is None else check_integer("draws", draws, 1, most))
    wanted = [group for group in GROUPS if group in asked or group in GROUPS[:2]]
    tree.check_size([group for group in _POINTWISE if group in wanted])
    found, notes = {}, {}
    for group in wanted:
        try:
            found[group] = tree.group(group)
        except Unsupported as refusal:
            if not everything:
                raise Unsupported(f"There is no group {group!r} here. {refusal}") from None
            notes[group] = str(refusal)
    texts = announce(
        MrctWarning(f"The tree has no {', '.join(x for x in notes if notes[x] == why)}. {why}")
        for why in notes.values()
    )
    found["posterior"].attrs |= {"left_out": "\n".join(texts)} if texts else {}
    return xr.DataTree.from_dict({name: x for name, x in found.items() if x.data_vars})


def to_arviz(tree: Any) -> Any:
    """The tree itself for ArviZ 1, and an ``InferenceData`` of the same arrays before that."""
    import arviz

    if int(arviz.__version__.partition(".")[0]) >= 1:
        return tree
    return arviz.InferenceData(**{name: node.to_dataset() for name, node in tree.children.items()})


@dataclass(frozen=True)
class _Tree:
    """Makes each group. ``length`` is the draws in a chain, if they are to be thinned."""

    source: Source
    scale: str
    length: int | None

    @cached_property
    def posterior(self) -> Variables:
        whole = len(self.source.draws["effect"]) // CHAINS
        length = self.length or whole
        kept = whole * np.arange(CHAINS)[:, None] + np.arange(length) * whole // length
        return {name: values[kept.ravel()] for name, values in self.source.draws.items()}

    @cached_property
    def prior(self) -> Variables:
        """One chain, as in PyMC."""
        return self.source.draw_prior(len(self.posterior["effect"]) // CHAINS, self._rng("prior"))

    @cached_property
    def data(self) -> Observations:
        return self.source.state.model.predictive.observations()

    def group(self, name: str) -> Any:
        """A group's dataset. Labels and flags stay out of ArviZ's summaries and plots."""
        self._check(name)
        draws = self.posterior
        match name:
            case "posterior":
                return self._dataset(self._parameters(draws), CHAINS)
            case "prior":
                return self._dataset(self._parameters(self.prior), 1)
            case "sample_stats":
                flags = {name: x for name, x in draws.items() if x.dtype.kind != "f"}
                flags |= {"n_blocks": draws["block"].max(axis=1) + 1} if "block" in draws else {}
                return self._dataset(flags, CHAINS)
            case "log_prior":
                return self._dataset(self.source.log_prior(draws), CHAINS)
            case "observed_data" | "constant_data":
                given = self.data.observed if name == "observed_data" else self.data.constants
                return self._dataset({key: x.copy() for key, x in given.items()}, 0, self.data)
        draws, evaluate = self._pointwise(name)
        size, found = len(draws["effect"]), {}
        for part in chunks(size, 4 * sum(x.size for x in self.data.observed.values())):
            for key, values in evaluate({key: x[part] for key, x in draws.items()}).items():
                if key not in found:
                    found[key] = np.empty((size, *values.shape[1:]), values.dtype)
                found[key][part] = values
        return self._dataset(found, 1 if name == "prior_predictive" else CHAINS, self.data)

    def check_size(self, groups: list[str]) -> None:
        """Refuse groups that are too large together, which one draw of each shows."""
        total = 0
        for group in groups:
            try:
                self._check(group)
                draws, evaluate = self._pointwise(group)
                one = evaluate({name: values[:1] for name, values in draws.items()})
            except Unsupported:
                continue
            total += len(draws["effect"]) * sum(values.nbytes for values in one.values())
        if total > MOST_BYTES:
            fewer = len(self.posterior["effect"]) // CHAINS * MOST_BYTES // total
            raise InputError(
                f"The groups {', '.join(groups)} would take {total / 1e9:.1f} GB, and the limit is "
                f"{MOST_BYTES / 1e9:g} GB. Pass draws={fewer} for fewer draws in each chain, or "
                "ask for one of these groups at a time."
            )

    def _check(self, group: str) -> None:
        reason = self.source.refusals.get(group)
        if reason is None and group in (*_POINTWISE, "observed_data", "constant_data"):
            reason = self.data.refusals.get(group)
        if reason is not None:
            raise Unsupported(reason)

    def _pointwise(self, group: str) -> tuple[Variables, Callable[[Variables], Variables]]:
        if group == "log_likelihood":
            return self.posterior, self.data.log_likelihood
        draws = self.prior if group == "prior_predictive" else self.posterior
        return draws, partial(self.data.simulate, rng=self._rng(group))  # type: ignore[call-arg]

    def _rng(self, group: str) -> np.random.Generator:
        """A group's draws do not depend on which other groups were asked for."""
        return np.random.default_rng([self.source.state.settings.seed, 20, GROUPS.index(group)])

    @property
    def _as_ratios(self) -> bool:
        return self.scale == "reported" and self.source.state.description.scale.is_ratio

    def _parameters(self, draws: Variables) -> Variables:
        return {
            name: np.exp(x) if self._as_ratios and name in _RATIOS else x.copy()
            for name, x in draws.items()
            if x.dtype.kind == "f"
        }

    def _dataset(self, values: Variables, chains: int, data: Observations | None = None) -> Any:
        import xarray as xr

        state, variables = self.source.state, {}
        dims = _DIMS | state.details.dims | (data.dims if data else {})
        for name, x in values.items():
            count = x.ndim - bool(chains)
            own = dims.get(name, [f"{name}_dim_{axis}" for axis in range(count)])[:count]
            if chains:
                own, x = ("chain", "draw", *own), x.reshape(chains, -1, *x.shape[1:])
            variables[name] = (own, x)
        scale = state.description.scale
        attributes = {
            "inference_library": "bayes_mrct",
            "inference_library_version": __version__,
            "measure": scale.measure,
            "effect_scale": "log" if scale.is_ratio and not self._as_ratios else "identity",
            "warnings": "\n".join(state.warnings),
        }
        dataset = xr.Dataset(variables, attrs=attributes)
        known = state.details.coords
        coords = {dim: known.get(dim, np.arange(n)) for dim, n in dataset.sizes.items()}
        if data is not None:
            coords |= {name: x for name, x in data.coords.items() if x[0] in dataset.dims}
        return dataset.assign_coords(coords)
