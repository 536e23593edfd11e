"""The classical tables that a fit of a risk difference or ratio adds."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.display import Heading, Table
from bayes_mrct.endpoints.binary.risk_estimators import cochran_mantel_haenszel, mantel_haenszel
from bayes_mrct.errors import listing
from bayes_mrct.model.contract import Model
from bayes_mrct.model.results import EndpointResults, Presentation, Shown
from bayes_mrct.posterior import EffectScale
from bayes_mrct.tables import decimals, intervals, numbers, percentages, probabilities


def adjusted_risks(model: Model, risks: Array, sizes: Array) -> EndpointResults:
    """The table ``"adjusted_risks"``, from standardised risks and patients as ``(region, arm)``."""
    both = sizes.all(axis=1)
    shares = model.population_shares(sizes.sum(axis=1) * both)
    overall = np.average(risks[both], axis=0, weights=shares[both])
    control, treated = np.vstack([overall, risks]).T
    names = ["Overall", *model.description.regions]
    table = pd.DataFrame({"region": names, "control_risk": control, "treated_risk": treated})
    return EndpointResults(tables={"adjusted_risks": table}, show=_show_adjusted_risks)


def _show_adjusted_risks(results: EndpointResults) -> Shown:
    table = results.tables["adjusted_risks"]
    control = table["control_risk"]
    treated = table["treated_risk"]
    places = 2 if min(control[0], treated[0]) < 0.01 else 1
    cells = {"Control": percentages(control, places), "Treatment": percentages(treated, places)}
    shown = Table(
        "Observed risks, standardised to each region's own patients",
        {"Region": table["region"], **cells},
        "They are adjusted for the covariates, and borrow no treatment effect.",
    )
    presentation = Presentation(regions=[Heading("Absolute risks", detail=True), shown])
    return Shown(presentation, {"adjusted_risks": table.to_dict("records")})


def with_mantel_haenszel(
    results: EndpointResults, scale: EffectScale, strata: Sequence[str], events: Array, total: Array
) -> EndpointResults:
    """Add the table ``"mantel_haenszel"``, from the protocol's ``(stratum, arm)`` tables."""
    common = mantel_haenszel(events, total, scale.is_ratio)
    statistic = cochran_mantel_haenszel(events, total)
    estimate, lower, upper = scale.report(np.r_[common.estimate, common.interval()]).tolist()
    row = {"estimate": estimate, "se": float(common.se), "lower": lower, "upper": upper}
    row |= {"statistic": statistic, "p": float(special.chdtrc(1, statistic))}
    return replace(
        results,
        overall_tables={"mantel_haenszel": pd.DataFrame([row])},
        show=partial(_show_mantel_haenszel, results.show, scale, strata),
    )


def _show_mantel_haenszel(
    show_others: Callable[[EndpointResults], Shown],
    scale: EffectScale,
    strata: Sequence[str],
    results: EndpointResults,
) -> Shown:
    others = show_others(results)
    if (table := results.overall_tables.get("mantel_haenszel")) is None:
        return others  # The only stratum was the cohort, and the main cohort has none.
    (row,) = table.to_dict("records")
    places = max(decimals(row["upper"] - row["lower"]), scale.least_places)
    shown = Table(
        f"Mantel-Haenszel analysis, stratified by {listing(strata)}",
        {
            f"{scale.label.capitalize()} (95% CI)": intervals(table, places),
            "Chi-squared": numbers(table["statistic"], 2),
            "p": probabilities(table["p"]),
        },
        "The test is the Cochran-Mantel-Haenszel test, without a continuity correction.",
    )
    presentation = replace(others.presentation, overall=[shown, *others.presentation.overall])
    return Shown(presentation, others.sections | {"mantel_haenszel": row})
