"""The check of proportional odds, and the table that goes with it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.display import Table
from bayes_mrct.endpoints.ordinal.cumulative_odds import CumulativeOdds
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.model.records import Check
from bayes_mrct.model.results import EndpointResults, Presentation, Shown
from bayes_mrct.tables import intervals, narrowest_places, percentages

#: Log odds ratios that differ by less than this do not matter, however clear the difference is.
_CHANGE = 0.2


def proportional_odds(odds: CumulativeOdds, levels: Sequence[str]) -> list[Check]:
    """Whether the treatment has the same odds ratio at every cut point."""
    if (test := odds.test()) is None:
        return []
    estimate = np.where(odds.tested, odds.estimate, np.nan)
    low = int(np.nanargmin(estimate))
    high = int(np.nanargmax(estimate))
    passed = bool(test.p_value >= Check.LEVEL or estimate[high] - estimate[low] < _CHANGE)
    finding = (
        f"The odds ratio ranges from {np.exp(estimate[low]):.2f}, for a level above "
        f"{levels[low]!r}, to {np.exp(estimate[high]):.2f}, for a level above {levels[high]!r}."
    )
    if not passed:
        finding = (
            f"The odds are not proportional. {finding} A region's one odds ratio is therefore an "
            "average over the cut points, and regions whose patients are at different levels may "
            "look different for that reason alone."
        )
    remedy = (
        "Look at the table 'cumulative_odds', and analyse the cut points that matter as binary "
        "endpoints, with `event_values`."
    )
    statistic = float(test.statistic)
    p = float(test.p_value)
    return [Check("proportional_odds", statistic, p, passed, finding, remedy)]


def odds_by_cut(odds: CumulativeOdds, levels: Sequence[str], counts: Array) -> EndpointResults:
    """The table ``"cumulative_odds"``, given the patients as ``(arm, level)``."""
    above = 1 - np.cumsum(counts, axis=1)[:, :-1] / counts.sum(axis=1, keepdims=True)
    lower, upper = np.exp(Estimated(odds.estimate, np.sqrt(np.diag(odds.covariance))).interval())
    columns = {"above": list(levels[:-1]), "control_share": above[0], "treated_share": above[1]}
    table = pd.DataFrame(
        columns | {"estimate": np.exp(odds.estimate), "lower": lower, "upper": upper}
    )
    return EndpointResults(overall_tables={"cumulative_odds": table}, show=_show_odds)


def _show_odds(results: EndpointResults) -> Shown:
    table = results.overall_tables["cumulative_odds"]
    shown = Table(
        "Observed odds ratios at each cut point",
        {
            "Level above": table["above"],
            "Control": percentages(table["control_share"], 1),
            "Treatment": percentages(table["treated_share"], 1),
            "Odds ratio (95% CI)": intervals(table, narrowest_places(table)),
        },
        "Each row is a logistic regression of its own, with the regions, any covariates and one "
        "common effect. Proportional odds assumes that all rows have the same odds ratio.",
    )
    return Shown(Presentation(checks=[shown]), {"cumulative_odds": table.to_dict("records")})
