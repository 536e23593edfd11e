"""The classical tables that a fit of a risk difference or ratio adds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.display import Heading, Table
from bayes_mrct.endpoints.binary.risk_estimators import cochran_mantel_haenszel, mantel_haenszel
from bayes_mrct.errors import listing
from bayes_mrct.model.results import EndpointResults, Presentation
from bayes_mrct.posterior import EffectScale
from bayes_mrct.tables import decimals, intervals, numbers, percentages, probabilities


def adjusted_risks(regions: Sequence[str], risks: Array, sizes: Array) -> EndpointResults:
    """The table ``"adjusted_risks"``, from standardised risks and patients as ``(region, arm)``."""
    both = sizes.all(axis=1)
    overall = np.average(risks[both], axis=0, weights=sizes[both].sum(axis=1))
    control, treated = np.vstack([overall, risks]).T
    names = ["Overall", *regions]
    places = 1 + int(overall.min() < 0.01)
    table = pd.DataFrame({"region": names, "control_risk": control, "treated_risk": treated})
    cells = {"Control": percentages(control, places), "Treatment": percentages(treated, places)}
    shown = Table(
        "Observed risks, standardised to each region's own patients",
        {"Region": names, **cells},
        "They are adjusted for the covariates, and borrow no treatment effect.",
    )
    return EndpointResults(
        tables={"adjusted_risks": table},
        sections={"adjusted_risks": table.to_dict("records")},
        presentation=Presentation(regions=[Heading("Absolute risks", detail=True), shown]),
    )


def with_mantel_haenszel(
    results: EndpointResults, scale: EffectScale, strata: Sequence[str], events: Array, total: Array
) -> EndpointResults:
    """Add the table ``"mantel_haenszel"``, from the protocol's ``(stratum, arm)`` tables."""
    common = mantel_haenszel(events, total, scale.is_ratio)
    statistic = cochran_mantel_haenszel(events, total)
    estimate, lower, upper = scale.report(np.r_[common.estimate, common.interval()]).tolist()
    row = {"estimate": estimate, "se": float(common.se), "lower": lower, "upper": upper}
    row |= {"statistic": statistic, "p": float(special.chdtrc(1, statistic))}
    table = pd.DataFrame([row])
    places = max(decimals(upper - lower), scale.least_places)
    shown = Table(
        f"Mantel-Haenszel analysis, stratified by {listing(strata)}",
        {
            f"{scale.label.capitalize()} (95% CI)": intervals(table, places),
            "Chi-squared": numbers([statistic], 2),
            "p": probabilities(table["p"]),
        },
        "The test is the Cochran-Mantel-Haenszel test, without a continuity correction.",
    )
    return replace(
        results,
        tables=results.tables | {"mantel_haenszel": table},
        sections=results.sections | {"mantel_haenszel": row},
        presentation=replace(results.presentation, overall=[shown, *results.presentation.overall]),
    )
