"""An extension cohort makes two whole analyses: of the main cohort, and of both cohorts.

Whatever is overall comes from the first, and whatever is regional from the second. :func:`joined`
puts them together, on numbers, before anything is put into words.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.errors import MrctWarning, listing
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.inference import Variables
from bayes_mrct.model.cohort_check import LIKE_COHORTS
from bayes_mrct.model.contract import Model
from bayes_mrct.model.records import NO_WEIGHT, Check, Description
from bayes_mrct.model.results import EndpointResults
from bayes_mrct.posterior.marginals import Marginals, WithFirst


def extended(model: Model, main: Description) -> Model:
    """The model of both cohorts, with the main cohort's weights and its own default priors."""
    both = model.description
    shares = dict(zip(main.regions, main.shares, strict=True))
    weights = np.array([shares.get(name, NO_WEIGHT) for name in both.regions])
    added = np.zeros(len(both.regions), int)
    if both.sizes is not None and main.sizes is not None:
        sizes = dict(zip(main.regions, main.sizes, strict=True))
        added = np.subtract(both.sizes, [sizes.get(name, 0) for name in both.regions])
    normalised = tuple((weights / weights.sum()).tolist())
    priors = dict(both.priors)
    for name, text in main.priors.items():
        if text != both.priors.get(name):
            priors[f"{name}, in the main cohort"] = text
    description = replace(both, shares=normalised, priors=priors, extension=tuple(added.tolist()))
    return replace(model, description=description)


@singledispatch
def joined(both: Any, main: Any) -> Any:
    """A result of both cohorts, with its overall part replaced by the main cohort's."""
    raise TypeError(f"A {type(both).__name__} has no overall part to join.")


@joined.register
def _(both: Marginals, main: Marginals) -> Marginals:
    return WithFirst.of(both, main)


@joined.register
def _(both: Estimated, main: Estimated) -> Estimated:
    def column(name: str) -> np.ndarray:
        ours, theirs = (np.broadcast_to(getattr(x, name), x.se.shape) for x in (both, main))
        return np.r_[theirs[:1], ours[1:]]

    return Estimated(column("estimate"), column("se"), column("df"))


@joined.register
def _(both: pd.DataFrame, main: pd.DataFrame) -> pd.DataFrame:
    """No region can be named "Overall", so that label in the column ``region`` marks the rows."""
    if "region" not in both:
        return both
    is_overall = (both["region"] == "Overall").to_numpy()
    overall = main[main["region"] == "Overall"]
    table = pd.concat([overall, both[~is_overall]])
    if len(overall) == is_overall.sum():  # Then each row can stand where its counterpart stood.
        table = table.iloc[np.argsort(np.argsort(~is_overall, kind="stable"))]
    return table.reset_index(drop=True)


@joined.register(dict)
def _(both: Variables, main: Variables) -> Variables:
    """The main cohort's draws of each overall quantity, coupled by rank as in ``TrialEffects``."""
    overall = {}
    for name, values in both.items():
        if name.startswith("overall_"):
            ranks = np.argsort(np.argsort(values, axis=0), axis=0)
            overall[name] = np.take_along_axis(np.sort(main[name], axis=0), ranks, axis=0)
    return both | overall


@joined.register
def _(both: EndpointResults, main: EndpointResults) -> EndpointResults:
    return replace(
        both,
        variables=joined(both.variables, main.variables),
        tables={name: joined(x, main.tables.get(name, x[:0])) for name, x in both.tables.items()},
        overall_tables=main.overall_tables,
        overall_figures=main.overall_figures,
    )


def of_main_cohort(warnings: Iterable[MrctWarning]) -> list[MrctWarning]:
    """The warnings of the main cohort's analysis, each saying so."""
    return [type(warning)(f"In the main cohort: {warning}") for warning in warnings]


def of_both_cohorts(checks: list[Check], description: Description) -> list[Check]:
    """The checks of the model of all the patients, each saying so if there is an extension."""
    if description.extension is None:
        return checks
    both = " That is in both cohorts together."
    return [x if x.name == LIKE_COHORTS else replace(x, finding=x.finding + both) for x in checks]


def explanation(description: Description) -> str:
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
        "the regions that borrow from it. For the probabilities of retention, the two averages "
        "are coupled by rank into one joint posterior."
    )


def footnote(description: Description, overall: str = "Overall") -> str:
    """The same in one sentence, for a table whose overall row has this name."""
    return "" if description.extension is None else cohorts_note(overall)


def cohorts_note(overall: str = "Overall") -> str:
    """That sentence, for a result that is known to have an extension."""
    return f"{overall} is the main cohort alone, and a region includes its extension cohort."


def section(description: Description) -> dict[str, Any]:
    """The key ``extension`` of ``results.json``, if there is such a cohort."""
    if description.extension is None:
        return {}
    sizes = dict(zip(description.regions, description.extension, strict=True))
    patients = dict.fromkeys(sizes) if description.sizes is None else sizes
    return {"extension": {"patients": patients, "account": explanation(description)}}
