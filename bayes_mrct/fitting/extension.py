"""An extension cohort: the overall results are the main cohort's, and a region's are from both.

Each is the model average of its own patients, so a fit with an extension holds two of them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.display import Block, Table
from bayes_mrct.errors import listing
from bayes_mrct.model.contract import Model
from bayes_mrct.model.records import NO_WEIGHT, Description
from bayes_mrct.model.results import EndpointResults

_OVERALL = "Overall"


def extended(model: Model, main: Description) -> Model:
    """The model of both cohorts, with the main cohort's weights and the extension's sizes."""
    both = model.description
    shares = dict(zip(main.regions, main.shares, strict=True))
    weights = np.array([shares.get(name, NO_WEIGHT) for name in both.regions])
    added = np.zeros(len(both.regions), int)
    if both.sizes is not None and main.sizes is not None:
        sizes = dict(zip(main.regions, main.sizes, strict=True))
        added = np.subtract(both.sizes, [sizes.get(name, 0) for name in both.regions])
    normalised = tuple((weights / weights.sum()).tolist())
    return replace(
        model, description=replace(both, shares=normalised, extension=tuple(added.tolist()))
    )


def account(description: Description) -> str:
    """How the cohorts were used; empty if there is no extension."""
    if description.extension is None:
        return ""
    pairs = zip(description.regions, description.extension, strict=True)
    sizes = listing(f"{size:,} patients in {name}" for name, size in pairs if size)
    return (
        f"The trial has an extension cohort{sizes and f' of {sizes}'}. The overall effect, the "
        "primary analysis and the regions' weights come from the main cohort alone, and a region's "
        "own effect from both cohorts. The model average is therefore made twice: of the main "
        "cohort for the overall effect, and of both for the regions. In the second, the "
        "extension's patients count like any others in their region, and so also inform "
        "the regions that borrow from it. The probabilities of consistency and retention come "
        "from the second, with the main cohort's weights."
    )


def with_first(values: Array, main: Array) -> Array:
    """Values for the whole trial and then each region, with the first from the main cohort."""
    return np.r_[main[:1], values[1:]]


def ranked_like(draws: Array, main: Array) -> Array:
    """The main cohort's draws of a quantity, in the order of ranks that ``draws`` have."""
    return np.sort(main, axis=0)[np.argsort(np.argsort(draws, axis=0), axis=0)]


def with_overall(both: EndpointResults, main: EndpointResults) -> EndpointResults:
    """An endpoint's own results, with whatever is overall taken from the main cohort."""
    variables = {
        name: ranked_like(values, main.variables[name])
        if name.startswith("overall_") and values.ndim == 1
        else values
        for name, values in both.variables.items()
    }
    shown = replace(
        both.presentation,
        overall=main.presentation.overall,
        regions=_spliced(both.presentation.regions, main.presentation.regions),
    )
    tables, sections = _spliced(both.tables, main.tables), _spliced(both.sections, main.sections)
    return EndpointResults(variables, tables, sections, shown)


def _spliced(both: Any, main: Any) -> Any:
    """Tables, blocks or JSON values whose overall rows are replaced by their counterparts."""
    if isinstance(both, pd.DataFrame) and "region" in both:
        rows = _spliced(both.to_dict("records"), main.to_dict("records"))
        return pd.DataFrame(rows, both.index, both.columns).astype(both.dtypes)
    if isinstance(both, Table) and isinstance(main, Table):
        rows = _spliced(both.rows, main.rows)
        return replace(both, columns=dict(zip(both.columns, zip(*rows, strict=True), strict=True)))
    if isinstance(both, Mapping) and isinstance(main, Mapping):
        return {
            key: main[key] if key == "overall" else _spliced(x, main[key]) if key in main else x
            for key, x in both.items()
        }
    if not (isinstance(both, list) and isinstance(main, list)):
        return both
    if both and isinstance(both[0], Block):
        titled = {block.title: block for block in main if isinstance(block, Table)}
        return [_spliced(x, titled.get(x.title)) if isinstance(x, Table) else x for x in both]
    counterparts = filter(_is_overall, main)
    return [next(counterparts, row) if _is_overall(row) else row for row in both]


def _is_overall(row: Any) -> bool:
    if isinstance(row, Mapping):
        return _OVERALL in (row.get("region"), row.get("name"))
    return isinstance(row, tuple) and _OVERALL in row[:2]
