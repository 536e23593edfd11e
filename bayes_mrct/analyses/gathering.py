"""Running everything that stands beside a fit in a report or in ``results.json``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayes_mrct.analyses import other_prior
from bayes_mrct.analyses.catalogue import run_analysis
from bayes_mrct.analyses.contents import COUNTRIES, FOCUS, TITLES, WIDTH, Contents
from bayes_mrct.analyses.countries import fit_countries
from bayes_mrct.analyses.focus.result import Focus, Layer, find_focus
from bayes_mrct.errors import InputError
from bayes_mrct.fitting import Consistency, Fit


def gather(
    title: str,
    fit: Fit,
    consistency: Consistency,
    given: Mapping[str, Any],
    *,
    for_report: bool,
    focus: Any = None,
) -> Contents:
    """Run the analyses beside a fit. Their warnings are kept, but not issued.

    Parameters
    ----------
    given
        By name, an analysis's options, or its finished result. Bad input among the options is
        raised; any other failure only leaves that analysis out.
    for_report
        Whether to add what every report has: the comparators, the sensitivity to the effect prior's
        width, the other prior, the descriptive tables and, under pooling, the single countries.
    focus
        A region, or a country within a pooled region.
    """
    country, region = (None, None) if focus is None else find_focus(focus, fit.regions, fit.trial)
    contents = Contents(title, fit, consistency)
    analyses = contents.analyses
    # What was asked for goes first, so that bad input does not wait for the rest.
    for name in dict.fromkeys([*given, *(_usual_analyses(fit) if for_report else ())]):
        options = given.get(name, {})
        if not isinstance(options, Mapping):
            analyses[name] = options
            continue
        with contents.optional(TITLES[name], asked=f"[{name}]" if name in given else None):
            analyses[name] = run_analysis(name, fit, consistency, options)
    under_other_prior = None
    if for_report and contents.can_vary_width:
        if "sensitivity" in given and contents.by_width is None:
            with contents.optional(TITLES[WIDTH]):
                analyses[WIDTH] = run_analysis("sensitivity", fit, consistency, {})
        with contents.optional(other_prior.TITLE):
            under_other_prior = other_prior.refit(fit)
    countries = None
    if country != region or (for_report and (fit.trial is None or fit.trial.options["pooling"])):
        with contents.optional(COUNTRIES):
            countries = fit_countries(fit, consistency)
    in_order = {name: analyses[name] for name in TITLES if name in analyses}
    contents = replace(
        contents, analyses=in_order, countries=countries, other_prior=under_other_prior
    )
    if country is not None and region is not None:
        with contents.optional(FOCUS):
            contents = replace(contents, focus=_focus(contents, country, region))
    return contents


def _usual_analyses(fit: Fit) -> list[str]:
    has_arms = fit._state.description.arms is not None
    return ["compare", "sensitivity", "describe"] if has_arms else ["compare", "sensitivity"]


def _focus(contents: Contents, country: str, region: str) -> Focus:
    layers = [Layer(region, contents.fit, contents.consistency)]
    if country != region:
        if contents.countries is None:
            raise InputError(f"{country} needs the fit of single countries, which is left out.")
        layers.insert(0, Layer(country, *contents.countries))
    if country not in layers[0].fit.regions:
        raise InputError(f"No patient of {country} was analysed.")
    focus = Focus(tuple(layers))
    focus.to_dict()  # Whatever can fail does so here, where the report can do without it.
    return focus
