"""Finding the column for each role by its name."""

import re
from collections.abc import Iterable

from bayes_mrct.data import cells, identifiers
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.identifiers import letters
from bayes_mrct.errors import listing

# For each role, patterns for a whole name without case or punctuation; the likeliest first.
_NAMES = {
    "region": r"region1? region\d+ georeg\w* \w*region country \w*country sitegr\d clinic "
    r"cent(er|re) site(id)?",
    "arm": r"trtp trt01p arm treatment(arm|group)? trt treat trt\d\dp trta trt01a group drug rx",
    "id": rf"usubjid subjid (subject|patient|participant|pat|p)?id {identifiers.ID_NAME.pattern}",
    "censored": r"cnsr censor(ed)?",
    "event": r"event death died dead (event|surv|vital|death|os|pfs|f)?stat(us)?",
    "time": r"aval (surv|survival|fu|followup|event|os|pfs)?time timetoevent t?stop days weeks "
    r"months years",
    "visit_time": r"(obs|visit|measurement)(time|day|week|month|year) (time|day|week|month|year)s? "
    r"ady",
    "visit": r"avisit visit(name|num|no)? timepoint week month",
    "baseline": r"base(line)? base?val(ue)?",
    "events": r"n?events responders deaths count",
    "total": r"total patients subjects n",
    "exposure": r"exposure (person|patient)years followup\w*",
    "outcome": r"chg avalc? outcome y response change crit\d+fl",
    "estimate": r"(log|ln)?(hr|or|rr|hazardratio|oddsratio|riskratio|rateratio)(95ci)? "
    r"(estimate|effect|diff|difference)(95ci)? (log|ln)(hr|or|rr)\w*",
    "se": r"se stderr(or)? standarderror",
    "lower": r"(\d*c[il]\d*)?(lower|low|lcl)\d*(ci|cl|limit)?\d*",
    "upper": r"(\d*c[il]\d*)?(upper|high|ucl)\d*(ci|cl|limit)?\d*",
    "size": r"n size patients",
}


def named(table: Columns, role: str, among: Iterable[str] | None = None) -> str | None:
    """The column whose name best suits a role."""
    for pattern in _NAMES[role].split():
        for name in table.names if among is None else among:
            if re.fullmatch(pattern, letters(name)):
                return name
    return None


def levels_of(table: Columns, name: str, *, keep_na: bool = False) -> dict[str, int]:
    codes, levels = table.column(name, keep_na=keep_na).labels()
    return dict(zip(levels, cells.tally(codes, len(levels)).tolist(), strict=True))


def counted(levels: dict[str, int]) -> str:
    return listing((f"{name} ({rows:,})" for name, rows in levels.items()), most=50)
