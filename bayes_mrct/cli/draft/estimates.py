"""The [endpoint] table for a table of estimates."""

import re

from bayes_mrct.cli.draft.names import named
from bayes_mrct.cli.draft.text import LOWER_IS_USUAL, Draft
from bayes_mrct.data import numbers
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.guards import lookalikes
from bayes_mrct.data.identifiers import letters

_MEASURES = {
    "diff": "difference",
    r"^hr\b|hazard ?ratio": "hazard_ratio",
    r"^or\b|odds ?ratio": "odds_ratio",
    "risk ?ratio|relative ?risk": "risk_ratio",
    "rate ?ratio": "rate_ratio",
}
_COVARIANCE = re.compile(r"(v?cov\w*|v\d+|col\d+)")


def _has_intervals(table: Columns, name: str) -> bool:
    return any(numbers.split_estimate(str(cell)) for cell in table.take(slice(5)).raw(name))


def estimate_column(table: Columns) -> str | None:
    """The column of estimates, if the file is a table of them."""
    if named(table, "arm") or named(table, "id"):
        return None
    # Other cells, such as a median age with its range, look like estimates too.
    pasted = [name for name in table.names if _has_intervals(table, name)]
    marked = (name for name in pasted if _measure(name) or numbers.stated_level(name))
    return next(marked, None) or named(table, "estimate") or next(iter(pasted), None)


def _measure(name: str) -> str | None:
    """The measure that a column's name states."""
    words = re.sub(r"^(log|ln) ?", "", " ".join(re.findall("[a-z]+", name.casefold())))
    return next((kind for mark, kind in _MEASURES.items() if re.search(mark, words)), None)


def _covariance_columns(table: Columns) -> list[str]:
    """A column for each row: named after the regions, or numbered like cov1, cov2 and so on."""
    regions = table.column(named(table, "region") or table.names[0], keep_na=True)
    by_region = [name for name in regions.labels(as_they_come=True)[1] if name in table]
    numbered = [name for name in table.names if _COVARIANCE.fullmatch(letters(name))]
    return next((names for names in (by_region, numbered) if len(names) == len(table)), [])


def draft_estimates(draft: Draft, table: Columns, estimate: str) -> None:
    measure = _measure(estimate)
    logged = letters(estimate).startswith(("log", "ln"))
    lower, upper, se = (named(table, role) for role in ("lower", "upper", "se"))
    draft.key("type", "estimates")
    draft.key("measure", measure, "difference, hazard_ratio, odds_ratio, risk_ratio or rate_ratio")
    draft.key("estimate", estimate, "treated against control")
    if logged:
        draft.key("log_scale", True)
    if covariance := _covariance_columns(table):
        draft.key("covariance", covariance, "CHECK: on the log scale, for ratios")
    elif lower and upper and not (logged and se):
        draft.key("lower", lower)
        draft.key("upper", upper, "a 95% interval, unless level says otherwise")
        if (stated := lookalikes.limit_level(lower)) not in (None, 0.95):
            draft.key("level", stated)
    elif not _has_intervals(table, estimate):
        for name in [] if se else filter(lookalikes.names_variance, table.names):
            draft.found(f"{name} seems to hold variances. Add a column with their square roots.")
        draft.key("se", se, "the column of standard errors; or give lower and upper")
    elif level := numbers.stated_level(estimate):
        draft.key("level", round(float(level) / 100, 6))
    if size := named(table, "size"):
        draft.key("size", size, "patients in each region")
    elif measure == "difference":
        draft.key("size", None, "the column of patients; or else state effect in [prior]")
    if measure in ("hazard_ratio", "rate_ratio"):
        draft.lines.append(LOWER_IS_USUAL)
    else:
        draft.key("better", None, '"lower" or "higher"')
