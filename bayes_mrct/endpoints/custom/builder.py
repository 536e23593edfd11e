"""The user's own builder: calling it, checking its model, and finding the variables to report."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, Trial
from bayes_mrct.endpoints.custom.plan_builder import Builder
from bayes_mrct.errors import InputError, listing
from bayes_mrct.inference.pymc_models.density import Graph
from bayes_mrct.partitions import blocks_of, describe_blocks

#: A fit has variables of its own by these names.
_RESERVED = ("block", "n_blocks", "diverging", "overall_effect")


def checked_graph(builder: Builder, trial: Trial, labels: Array, *, native: bool = False) -> Graph:
    """Call the builder, and refuse a model that cannot be averaged."""
    partition = blocks_of(labels, trial.regions)
    regions = list(trial.regions)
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


def reported_variables(
    separate: Graph, common: Graph, rows: Rows
) -> tuple[dict[str, tuple[str, ...]], dict[str, list[Any]]]:
    """The dimensions and labels of the variables to report.

    Those are the real ones that have one shape under every partition, and no value for each row.
    """
    when_separate = separate.variables(separate.start[None])
    when_common = common.variables(common.start[None])
    dims: dict[str, tuple[str, ...]] = {"effect": ("region",)}
    coords: dict[str, list[Any]] = {"region": list(rows.regions)}
    for name, values in when_separate.items():
        shape = values.shape[1:]
        steady = (
            name in when_common
            and when_common[name].shape == values.shape
            and values.dtype.kind == "f"
        )
        by_row = len(rows) in shape and len(rows) > 2 * len(rows.regions)
        if name in (*dims, *_RESERVED) or by_row or not steady:
            continue
        stated_dims = separate.model.named_vars_to_dims.get(name, [None] * len(shape))
        if name == "covariate_effect":
            if len(shape) != 1:
                raise InputError("The builder's 'covariate_effect' must be a vector; or rename it.")
            dims[name] = ("covariate",)
        else:
            dims[name] = tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(stated_dims))
        for dim, stated, size in zip(dims[name], stated_dims, shape, strict=True):
            labels = separate.model.coords.get(stated) or range(size)
            plain = [int(x) if isinstance(x, int | np.integer) else str(x) for x in labels]
            known = coords.setdefault(dim, plain)
            if len(known) != size or (set(plain) == set(known) and plain != known):
                raise InputError(
                    f"The builder's {name!r} has a dimension {dim!r} that does not follow "
                    f"{listing(known)}. Give it those labels, or another name."
                )
    return dims, coords
