"""Columns that may hold a related quantity instead of the one that the analysis needs."""

import re

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, numbers
from bayes_mrct.data.column import Column
from bayes_mrct.errors import DataWarning

_LOGARITHM = re.compile(
    r"(.* )?(log|log10|ln|offset)( .*)?"
    r"|(log|ln|l)_?(t|time|days?|weeks?|months?|y(ea)?rs?|pyr?s?|fu|expo?\w*|dur\w*|follow\w*)"
)
_VARIANCE = re.compile(r"(.* )?(vi?|var|variance)( .*)?|var(log|ln)\w*")
#: The least standard error of a log ratio from n patients is this number over the root of n. For a
#: hazard ratio all have the event, and for an odds ratio half do. The others have no strict bound:
#: theirs are for a risk of 94%, and for 16 events per patient.
_LEAST_ERROR = {"hazard_ratio": 2.0, "odds_ratio": 4.0, "risk_ratio": 0.5, "rate_ratio": 0.5}
#: Those are large-sample bounds, so they are not applied to regions smaller than this.
_FEWEST = 20


def _words(name: str) -> str:
    return " ".join(re.findall(r"[a-z\d]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name).lower()))


def names_logarithm(name: str) -> bool:
    """Whether a column's name, such as "logdays" or "offset", says that it holds a logarithm."""
    return bool(_LOGARITHM.fullmatch(_words(name)))


def names_variance(name: str) -> bool:
    """Whether a column's name, such as metafor's "vi", says that it holds variances."""
    return bool(_VARIANCE.fullmatch(_words(name)))


def _are_logs_of_whole_numbers(values: Array) -> bool:
    """Whether values are the logarithms of whole numbers, such as days, to four decimal places."""
    if values.max() > 10:
        return False
    # Beyond 1,000 the logarithms lie so close together that any value is near one of them.
    distinct = np.unique(values[(values > 0) & (values < np.log(1000))])
    near = np.abs(np.log(np.round(np.exp(distinct))) - distinct) < 6e-5
    return len(distinct) >= 10 and bool(near.all())


def warn_of_logarithm(column: Column, values: Array, needed: str) -> None:
    """Warn if a column of times looks like their logarithm, as an offset in SAS or R is."""
    if names_logarithm(column.name) or _are_logs_of_whole_numbers(values):
        column.warnings.append(
            DataWarning(
                f"{column.title} looks like a logarithm, such as the offset that SAS and R use. It "
                f"was analysed as the {needed} itself. If it is a logarithm, give the column from "
                "which it was computed."
            )
        )


def limit_level(name: str) -> float | None:
    """The level in a limit's name, as in "Lower 90% CL", "lcl90" or the quantile "q2.5"."""
    found = re.findall(r"(?<![\d.,])(\d\d?(?:[.,]\d+)?)(?!\d)", numbers.stated_level(name) or name)
    if len(found) != 1:
        return None
    figure = float(found[0].replace(",", "."))
    if re.fullmatch(r"(q|p|quantile|perc\w*)?[\d.,_]+%?", cells.fold(name)):
        return round(abs(2 * figure - 100) / 100, 6) if figure <= 10 or figure >= 90 else None
    return round(figure / 100, 6) if figure >= 80 else None


def warn_of_level(column: Column, level: float) -> None:
    """Warn if a column's name gives another confidence level than the one that is used."""
    stated = limit_level(column.name)
    if stated is not None and abs(stated - level) > 1e-8:
        column.warnings.append(
            DataWarning(
                f"{column.title} has a name that says {100 * stated:g}%, but the limits were read "
                f"as {100 * level:g}% ones. If the name is right, set level = {stated:g}."
            )
        )


def warn_of_variance(column: Column, se: Array, patients: Array | None, measure: str) -> None:
    """Warn if standard errors are too small for their regions' sizes, or are named as variances."""
    least = _LEAST_ERROR.get(measure, 0.0)
    sizes = 0 * se if patients is None else patients
    if np.median(sizes) >= _FEWEST and np.median(se * np.sqrt(sizes)) < 0.8 * least:
        sign = "holds standard errors that are too small for these numbers of patients"
    elif names_variance(column.name):
        sign = "was read as standard errors, but its name suggests otherwise"
    else:
        return
    column.warnings.append(
        DataWarning(
            f"{column.title} {sign}. It may be a variance. If it is, give its square root as `se`."
        )
    )
