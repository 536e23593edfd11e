"""The analyses to try: the planned one, changed by named alternatives and along a grid."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from bayes_mrct.arguments import as_tuple, check_integer, check_keys, check_number
from bayes_mrct.errors import InputError
from bayes_mrct.fitting.analysis import Analysis, in_main_cohort, prior_for
from bayes_mrct.fitting.state import State
from bayes_mrct.model.contract import Model
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.priors import Normal, Prior

AXES = (
    "effect_sd",
    "effect_mean",
    "partition_alpha",
    "max_blocks",
    "intervals",
    "margin",
    "spread",
)
PLANNED = "as planned"
#: With nothing else asked for, the planned SD of the effect's prior is multiplied by these.
_WIDTHS = (0.25, 0.5, 1.0, 2.0, 4.0)
#: Or, for a custom model, the partition prior's alpha takes these values, if it has one.
_ALPHAS, _WITH_ALPHA = (-4.0, -2.0, 0.0, 2.0, 4.0), ("uniform", "power", "exponential")
_MOST_POINTS = 20_000
IN_THE_BUILDER = (
    "A custom model's effect prior is in its builder: to see how much its width matters, change "
    "it there and fit again."
)


@dataclass(frozen=True)
class Variant:
    """One analysis.

    Attributes
    ----------
    others
        The priors but for the effect's and the partitions'.
    intervals
        None for the endpoint's own.
    custom
        Whether a user's builder holds the effect's prior, for which ``effect`` then only stands in.
    main
        With an extension cohort, the same analysis of the main cohort, with its own default priors.
    has_relative_width
        Whether a new SD of the effect's prior is a multiple of the old, and so is that of ``main``.
    """

    effect: Normal
    partitions: PartitionPrior
    others: Prior
    intervals: int | None = None
    margin: float | None = None
    custom: bool = False
    main: "Variant | None" = None
    has_relative_width: bool = False

    @classmethod
    def of(cls, model: Model) -> "Variant":
        """A model's own priors, with the effect's stated as a user would state it."""
        prior = model.explicit_prior()
        others = replace(prior, effect=None, partitions=PartitionPrior())
        custom = prior.effect is None
        return cls(prior.effect or Normal(0, 1), prior.partitions, others, custom=custom)

    @property
    def prior(self) -> Prior:
        """All of its priors."""
        effect = None if self.custom else self.effect
        return replace(self.others, effect=effect, partitions=self.partitions)

    def applied_to(self, planned: Analysis) -> Analysis:
        """The planned analysis, with these priors and intervals."""
        endpoint = planned.endpoint
        if self.intervals is not None:
            endpoint = endpoint._with_intervals(self.intervals)
        return replace(planned, endpoint=endpoint, prior=self.prior)

    def moved(self, axis: str, value: Any) -> "Variant":
        """The analysis with one setting changed."""
        if self.main is None:
            return self._moved(axis, value)
        in_main = value
        if axis == "effect_sd" and self.has_relative_width:
            in_main = self.main.effect.sd * (value / self.effect.sd)
        return replace(self._moved(axis, value), main=self.main.moved(axis, in_main))

    def _moved(self, axis: str, value: Any) -> "Variant":
        if axis in ("effect_sd", "effect_mean"):
            if self.custom:
                raise InputError(f"{axis} cannot be varied. {IN_THE_BUILDER}")
            return replace(self, effect=replace(self.effect, **{axis.split("_")[1]: value}))
        if axis == "spread":
            if self.custom:
                raise InputError(f"spread cannot be varied. {IN_THE_BUILDER}")
            partitions = replace(self.prior, spread=value).partitions
            return replace(self, others=replace(self.others, spread=value), partitions=partitions)
        if axis == "max_blocks":
            return replace(self, partitions=replace(self.partitions, max_blocks=value))
        if axis != "partition_alpha":
            return replace(self, **{axis: value})
        kind = self.partitions.type
        if kind not in _WITH_ALPHA:
            raise InputError(
                f"partition_alpha has no part in the {kind!r} partition prior. Set the prior's "
                "type to 'power' or 'exponential', or name such priors in `alternatives`."
            )
        kind = "power" if kind == "uniform" else kind
        return replace(self, partitions=replace(self.partitions, type=kind, alpha=value))


@dataclass(frozen=True)
class Grid:
    """Each alternative, at every combination of the axes' values.

    Attributes
    ----------
    planned
        The fit's own analysis, with the settings that were given as single values.
    """

    planned: Variant
    alternatives: dict[str, Variant]
    axes: dict[str, list[Any]]

    @classmethod
    def of(cls, state: State, given: Mapping[str, Any], alternatives: Any) -> "Grid":
        """Check what was asked for. A list makes an axis, and a single value holds throughout."""
        grid = cls._of_cohort(state, given, alternatives)
        if state.main is None:
            return grid
        with in_main_cohort():
            main = cls._of_cohort(state.main, given, alternatives)
        # Only the default widths can differ between the two.
        planned = replace(
            grid.planned, main=main.planned, has_relative_width=grid.axes != main.axes
        )
        named = {
            x: replace(each, main=main.alternatives[x]) for x, each in grid.alternatives.items()
        }
        return cls(planned, named, grid.axes)

    @classmethod
    def _of_cohort(cls, state: State, given: Mapping[str, Any], alternatives: Any) -> "Grid":
        planned, axes = Variant.of(state.model), {}
        given = {axis: value for axis, value in given.items() if value is not None}
        for axis, value in given.items():
            values = [_checked(state, axis, each) for each in as_tuple(value)]
            if not values:
                raise InputError(f"{axis} is empty. List the values to try, or leave it out.")
            if isinstance(value, Iterable) and not isinstance(value, str):
                if not all(isinstance(each, int | float) for each in values):
                    raise InputError(
                        f'A list for {axis} takes numbers. Put "auto" in alternatives.'
                    )
                axes[axis] = sorted(set(values))
            else:
                planned = planned.moved(axis, values[0])
        named = {} if alternatives is None else _alternatives(state, planned, axes, alternatives)
        if not axes and not named:
            if not planned.custom:
                axes["effect_sd"] = [planned.effect.sd * factor for factor in _WIDTHS]
            elif planned.partitions.type in _WITH_ALPHA:
                axes["partition_alpha"] = list(_ALPHAS)
            else:
                even = PartitionPrior(max_blocks=planned.partitions.max_blocks)
                named = {PLANNED: planned, "uniform partitions": replace(planned, partitions=even)}
        grid = cls(planned, named, axes)
        if (size := math.prod(grid.shape)) > _MOST_POINTS:
            raise InputError(
                f"The grid has {size:,} points, and the limit is {_MOST_POINTS:,}. "
                "List fewer values, or vary fewer settings at once."
            )
        return grid

    @property
    def coords(self) -> dict[str, list[Any]]:
        """Each dimension's labels."""
        return ({"alternative": list(self.alternatives)} if self.alternatives else {}) | self.axes

    @property
    def shape(self) -> tuple[int, ...]:
        """The dimensions' lengths."""
        return tuple(map(len, self.coords.values()))

    @cached_property
    def variants(self) -> list[Variant]:
        """The analyses, with the last dimension varying fastest."""
        variants = list(self.alternatives.values()) or [self.planned]
        for axis, values in self.axes.items():
            variants = [each.moved(axis, x) for each, x in itertools.product(variants, values)]
        return variants


def planned_value(state: State, planned: Variant, axis: str) -> float | None:
    """Where the planned analysis lies on an axis, if it lies on it at all."""
    return {
        "effect_sd": planned.effect.sd,
        "effect_mean": planned.effect.mean,
        "partition_alpha": planned.partitions.alpha or 0.0,
        "max_blocks": planned.partitions.max_blocks or len(state.shares),
        "intervals": planned.intervals or state.model.intervals,
        "margin": planned.margin,
        "spread": None if isinstance(planned.others.spread, str) else planned.others.spread,
    }[axis]


def setting_text(value: str | float, figures: int = 4) -> str:
    """An alternative's name, or a setting's value to so many figures, with no needless exponent."""
    return value if isinstance(value, str) else f"{float(f'{value:.{figures}g}'):,.12g}"


def _checked(state: State, axis: str, value: Any) -> Any:
    if axis == "intervals" and state.model.intervals is None:
        state.analysis.endpoint._with_intervals(1)  # An endpoint without intervals refuses this.
        raise state.description.refusal("Varying `intervals`", "This model has no intervals.")
    if axis in ("intervals", "max_blocks"):
        return check_integer(axis, value, 1)
    if axis == "spread":
        return Prior(spread=value).spread
    if axis == "margin":
        state.description.scale.width(value)
    return check_number(axis, value, above=0 if axis == "effect_sd" else -math.inf)


def _alternatives(
    state: State, planned: Variant, axes: Mapping[str, Any], given: Any
) -> dict[str, Variant]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            'alternatives must map names to changes, as in {"narrow": {"effect_sd": 0.5}}.'
        )
    named = {PLANNED: planned}
    for name, changes in given.items():
        if not isinstance(name, str) or name in named:
            raise InputError(f"An alternative's name must be text other than {PLANNED!r}.")
        try:
            named[name] = _alternative(state, planned, axes, changes)
        except InputError as error:
            raise InputError(f"In the alternative {name!r}: {error}") from None
    return named


def _alternative(state: State, planned: Variant, axes: Mapping[str, Any], changes: Any) -> Variant:
    if isinstance(changes, Prior):
        prior, changes = changes, {}
    else:
        check_keys("it", changes, list(dict.fromkeys([*AXES, *(x.name for x in fields(Prior))])))
        parts = {key: value for key, value in changes.items() if key not in AXES or key == "spread"}
        unset: dict[str, Any] = {"effect": None} if "expected" in parts else {}
        prior = replace(planned.prior, **unset | parts)
    prior = prior_for(state.analysis.trial, prior)
    variant = replace(planned, effect=prior.effect or planned.effect, partitions=prior.partitions)
    if variant.prior != prior:
        own = Variant.of(replace(state.analysis, prior=prior).own_model())
        variant = replace(variant, effect=own.effect, others=own.others)
    for axis in AXES:
        if axis in changes and axis != "spread":
            variant = variant.moved(axis, _checked(state, axis, changes[axis]))
    for axis in axes:
        # The list would silently undo this alternative's change.
        ours, theirs = (planned_value(state, each, axis) for each in (variant, planned))
        if axis in changes or ours != theirs:
            raise InputError(f"It sets {axis}, which is also a list to try. Give it in one place.")
    return variant
