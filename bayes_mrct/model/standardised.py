"""Risks and rates averaged over the patients, under each arm in turn."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.display import Heading, Table
from bayes_mrct.inference import Variables
from bayes_mrct.likelihoods import Design
from bayes_mrct.likelihoods.design import merge_rows, runs
from bayes_mrct.model.contract import Model
from bayes_mrct.model.results import EndpointResults, Presentation, Shown
from bayes_mrct.numerics import chunks
from bayes_mrct.tables import intervals, narrowest_places


def standardised_dims(noun: str) -> dict[str, tuple[str, ...]]:
    """The dimensions of the draws that :func:`standardise` adds."""
    return {f"{noun}_difference": ("region",), f"{noun}_ratio": ("region",)}


def standardise(
    noun: str,
    inverse_link: Callable[[Array], Array],
    model: Model,
    design: Design,
    weight: Array,
    draws: Variables,
) -> EndpointResults:
    """Give every row each arm in turn, and average its ``noun`` ("risk" or "rate") by weight.

    A region's figures are for its own patients, and the overall ones for those of all the regions
    that have both arms, or for the mix of regions that stated weights give.
    """
    region, covariates, (weight,) = merge_rows(design.region, design.covariates, weight)
    size = len(draws["effect"])
    coefficients = draws.get("covariate_effect", np.zeros((size, 0)))
    sums = np.empty((2, size, design.n_regions))
    for code, rows in runs(region):
        for part in chunks(size, rows.stop - rows.start):
            control = draws["intercept"][part, code, None] + coefficients[part] @ covariates[rows].T
            sums[0, part, code] = inverse_link(control) @ weight[rows]
            treated = control + draws["effect"][part, code, None]
            sums[1, part, code] = inverse_link(treated) @ weight[rows]
    totals = np.bincount(region, weight)
    compared = design.totals().all(axis=1)
    regional = sums / totals
    overall = regional @ model.population_shares(totals * compared)
    control, treated = np.maximum(np.concatenate([overall[..., None], regional], axis=2), 1e-150)
    contrasts = {f"{noun}_difference": treated - control, f"{noun}_ratio": treated / control}

    tables = []
    for name, values in {
        f"control_{noun}": control,
        f"treated_{noun}": treated,
        **contrasts,
    }.items():
        lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        names = {"measure": name, "region": ["Overall", *model.description.regions]}
        tables.append(pd.DataFrame({**names, "median": median, "lower": lower, "upper": upper}))
    table = pd.concat(tables, ignore_index=True)
    variables = {name: values[:, 1:] for name, values in contrasts.items()}
    variables |= {f"overall_{name}": values[:, 0] for name, values in contrasts.items()}
    show = partial(_show, model.has_stated_weights)
    return EndpointResults(variables=variables, tables={"standardised": table}, show=show)


def _show(has_stated_weights: bool, results: EndpointResults) -> Shown:
    table = results.tables["standardised"]
    sections = {"standardised": table.to_dict("records")}
    return Shown(present_standardised(table, has_stated_weights), sections)


def present_standardised(table: pd.DataFrame, has_stated_weights: bool = False) -> Presentation:
    """Describe the table that :func:`standardise` makes."""
    columns = {"Region": list(table["region"].unique())}
    for measure, part in table.groupby("measure", sort=False):
        heading = str(measure).replace("_", " ").capitalize()
        columns[heading] = intervals(part, narrowest_places(part.head(1)), "median")
    nouns = f"{table['measure'].iloc[0].partition('_')[2]}s"
    title = f"{nouns.capitalize()}, standardised to"
    note = "Posterior medians with 95% credible intervals."
    shown = Table(f"{title} each region's own patients", columns, note)
    population = "the stated mix of regions" if has_stated_weights else "all the patients"
    overall = shown.head(1, title=f"{title} {population}", detail=True)
    return Presentation(
        overall=[overall], regions=[Heading(f"Absolute {nouns}", detail=True), shown]
    )
