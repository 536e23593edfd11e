"""The least-squares means, the differences by visit and the dropout, and how they are shown."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.display import Block, Figure, Heading, Table
from bayes_mrct.endpoints.repeated.mmrm.effects import Mmrm
from bayes_mrct.endpoints.repeated.structures import STRUCTURES
from bayes_mrct.endpoints.repeated.variances import residual_sds
from bayes_mrct.endpoints.repeated.visits import Visits
from bayes_mrct.model.equal_variances import residual_sd_tables
from bayes_mrct.model.records import Description
from bayes_mrct.model.results import EndpointResults, Presentation, Shown
from bayes_mrct.tables import arm_names, intervals, narrowest_places, numbers, percentages

_MEANS = (
    "Least-squares means at the average covariates, with 95% Kenward-Roger confidence intervals. "
    "They borrow nothing between regions, and n is the number of patients observed at the visit."
)
_OVERALL = " The overall figures come from the protocol's model, with one effect at each visit."


def visit_results(
    name: str,
    description: Description,
    schedule: Visits,
    fits: tuple[Mmrm, Mmrm | None],
    dropout: tuple[Array, Array],
) -> EndpointResults:
    """The tables of the regional model and, if it could be fitted, of the protocol's."""
    regional, protocol = fits
    arms = description.arms
    visits = schedule.names
    assert arms is not None
    places = [(region, regional, code) for code, region in enumerate(description.regions)]
    places = ([] if protocol is None else [("Overall", protocol, 0)]) + places
    parts = [_by_visit(*place, visits, arms) for place in places]
    means, differences = (pd.concat(part, ignore_index=True) for part in zip(*parts, strict=True))
    dropouts, patients = (np.vstack([x.sum(axis=0), x]).ravel() for x in dropout)
    left = {
        "region": np.repeat(["Overall", *description.regions], 2),
        "arm": [*arms] * (len(description.regions) + 1),
        "patients": patients,
        "dropouts": dropouts,
        "share": dropouts / np.where(patients > 0, patients, np.nan),
    }
    fit = regional.reml
    covariance = {
        "visit": np.repeat(visits, len(visits)),
        "other_visit": [*visits] * len(visits),
        "covariance": fit.covariance.ravel(),
    }
    tables = {
        "least_squares_means": means,
        "visit_differences": differences,
        "dropout": pd.DataFrame(left),
        "visit_covariance": pd.DataFrame(covariance),
    }
    scales = []
    if regional.series.scale is not None:
        tables["residual_sd"], shown = residual_sd_tables(description, residual_sds(regional))
        scales.append(shown)
    deviance = None if protocol is None else protocol.reml.gls.deviance
    return EndpointResults(
        tables=tables,
        overall_figures={"primary_reml_deviance": deviance},
        show=partial(_show, name, arms, schedule, regional, scales),
    )


def _show(
    name: str,
    arms: tuple[str, str],
    schedule: Visits,
    regional: Mmrm,
    scales: list[Table],
    results: EndpointResults,
) -> Shown:
    tables = results.tables
    visits = schedule.names
    fit = regional.reml
    section = {
        "visits": list(visits),
        "at": [visit for visit, weight in zip(visits, regional.at, strict=True) if weight],
        "covariance": fit.structure.name,
        "reml_deviance": fit.gls.deviance,
        "reml_aic": fit.gls.deviance + 2 * regional.n_parameters,
        **results.overall_figures,
        **{key: table.to_dict("records") for key, table in tables.items()},
    }

    means = tables["least_squares_means"]
    differences = tables["visit_differences"]
    n_overall = int((differences["region"] == "Overall").sum())
    note = _MEANS + _OVERALL if n_overall else _MEANS
    shown = _means_table(f"Mean {name} by region and visit", means, differences, arms, note)
    overall: list[Block] = []
    if n_overall:
        columns = dict(list(shown.head(n_overall).columns.items())[1:])
        overall.append(Table(f"Mean {name} by visit, in the whole trial", columns, note))
    regions: list[Block] = [Heading(f"{name} over the visits", detail=True)]
    for title, key, kind in (
        (f"Mean {name} by visit", "least_squares_means", "means"),
        (f"Difference in mean {name} by visit", "visit_differences", "differences"),
    ):
        figure = Figure("least_squares_means", title, note, key, {"kind": kind}, 11, key, name)
        regions.append(figure)
    last = schedule.titles[np.flatnonzero(regional.at)[-1]]
    checks: list[Block] = [
        _dropout_table(tables["dropout"], arms, last),
        *_covariance_table(regional, visits).divided(8),
        *scales,
    ]
    presentation = Presentation(overall=overall, regions=[*regions, shown], checks=checks)
    return Shown(presentation, {"repeated": section})


def _by_visit(
    region: str, fit: Mmrm, code: int, visits: Sequence[str], arms: tuple[str, str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    fitted = fit.least_squares_means(code)
    count = len(visits)
    lower, upper = fitted.interval()
    figures = {"estimate": fitted.estimate, "se": fitted.se, "df": fitted.df}
    figures |= {"lower": lower, "upper": upper}
    observed = fit.series.counts[2 * code : 2 * code + 2].astype(int)
    means = {"region": region, "arm": np.repeat(arms, count), "visit": [*visits] * 2}
    means |= {"n": observed.ravel()} | {k: np.asarray(x)[:-count] for k, x in figures.items()}
    differences: dict[str, Any] = {"region": region, "visit": visits}
    differences |= {"n_control": observed[0], "n_treated": observed[1]}
    differences |= {
        k: np.asarray(x)[-count:] for k, x in (figures | {"p": fitted.p_value()}).items()
    }
    return pd.DataFrame(means), pd.DataFrame(differences)


def _means_table(
    title: str, means: pd.DataFrame, differences: pd.DataFrame, arms: tuple[str, str], note: str
) -> Table:
    places = narrowest_places(differences)
    sizes = zip(differences["n_control"], differences["n_treated"], strict=True)
    columns = {
        "Region": list(differences["region"]),
        "Visit": list(differences["visit"]),
        "n": [f"{control:,} / {treated:,}" for control, treated in sizes],
    }
    for arm, heading in zip(arms, arm_names(arms), strict=True):
        columns[heading] = intervals(means[means["arm"] == arm], places)
    columns["Difference"] = intervals(differences, places)
    return Table(title, columns, note, left=2, detail=True)


def _dropout_table(table: pd.DataFrame, arms: tuple[str, str], visit: str) -> Table:
    columns = {"Region": list(table["region"][::2])}
    for place, heading in enumerate(arm_names(arms)):
        part = table[place::2]
        cells = zip(part["dropouts"], part["patients"], percentages(part["share"]), strict=True)
        columns[heading] = [f"{left:,} of {size:,} ({share})" for left, size, share in cells]
    note = f"A dropout has no outcome at {visit} or at any later visit."
    return Table(f"Dropout before {visit}", columns, note, detail=True)


def _covariance_table(fit: Mmrm, visits: Sequence[str]) -> Table:
    covariance = fit.reml.covariance
    structure = fit.reml.structure
    sd = np.sqrt(np.diag(covariance))
    deviance = fit.reml.gls.deviance
    columns = {"Visit": list(visits), "SD": numbers(sd.tolist())}
    for visit, row in zip(visits, covariance / np.outer(sd, sd), strict=True):
        columns[f"With {visit}"] = numbers(row.tolist(), 2)
    note = (
        f"The covariance is {STRUCTURES[structure.name]}, with {fit.n_parameters} parameters. "
        f"Minus twice the REML log likelihood is {deviance:.2f}, and the AIC is "
        f"{deviance + 2 * fit.n_parameters:.2f}."
    )
    if fit.series.scale is not None:
        note += " Each region and arm multiplies these SDs by a scale of its own."
    return Table("Residual SDs, and correlations between visits", columns, note, detail=True)
