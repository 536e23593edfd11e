"""A first draft of a plan, from the names and values in a file.

A draft states only what the names make plain. The rest stands as comments to fill in, so that
the plan is refused until someone has decided: above all, which direction is better.
"""

import json
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bayes_mrct.data import cells, identifiers, lookalikes, numbers
from bayes_mrct.data.columns import Columns, read_table
from bayes_mrct.data.identifiers import letters
from bayes_mrct.data.overlap import other_factor
from bayes_mrct.data.regions import is_total
from bayes_mrct.errors import InputError, listing
from bayes_mrct.tables import printable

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
_CONTROL = re.compile(r".*placebo.*|pbo|control|ctrl|standard.*|usual care|soc|0", re.IGNORECASE)
_MEASURES = {
    "diff": "difference",
    r"^hr\b|hazard ?ratio": "hazard_ratio",
    r"^or\b|odds ?ratio": "odds_ratio",
    "risk ?ratio|relative ?risk": "risk_ratio",
    "rate ?ratio": "rate_ratio",
}
_ANSWER = re.compile(r"(\d\W*_?)?(?P<word>yes|y|true|no|n|false)")
_FEW_LABELS = 8
_LOWER_IS_USUAL = '# better = "higher"  # if the event is a good one, such as recovery'


def _toml(value: Any) -> str:
    # TOML's strings, numbers, booleans and arrays are written as JSON's are.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _named(table: Columns, role: str) -> str | None:
    """The column whose name best suits a role."""
    for pattern in _NAMES[role].split():
        for name in table.names:
            if re.fullmatch(pattern, letters(name)):
                return name
    return None


def _levels(table: Columns, name: str, *, keep_na: bool = False) -> dict[str, int]:
    codes, levels = table.column(name, keep_na=keep_na).labels()
    return dict(zip(levels, cells.tally(codes, len(levels)).tolist(), strict=True))


def _counted(levels: dict[str, int]) -> str:
    return listing((f"{name} ({rows:,})" for name, rows in levels.items()), most=50)


@dataclass
class Draft:
    """A plan's text, what was found in the file, and the keys that are left to fill in."""

    lines: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    open_keys: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """The plan, as TOML."""
        return "\n".join(self.lines) + "\n"

    def comment(self, text: str) -> None:
        """Add a comment, in which nothing from the file can start a line of its own."""
        self.lines += [f"# {line}" for line in textwrap.wrap(printable(text), 96)]

    def found(self, text: str) -> None:
        """Report a finding, in the plan and to the user."""
        self.findings.append(text)
        self.comment(text)

    def key(self, key: str, value: Any, remark: str = "") -> None:
        """State a key or, if its value is None, leave it to be filled in."""
        if value is None:
            self.open_keys.append(key)
            blank = "[]" if key.endswith("_values") else "{}" if key == "where" else '""'
            self.lines.append(f"# {key} = {blank}  # FILL IN: {remark}")
        else:
            self.lines.append(f"{key} = {_toml(value)}{f'  # {remark}' if remark else ''}")


def _subject_file(path: Path, table: Columns, encoding: str | None) -> tuple[Path, Columns] | None:
    """ADSL, if it lies beside an ADaM file that has no region."""
    if _named(table, "region") not in (None, "SITEID") or "USUBJID" not in table:
        return None
    beside = (file for file in path.parent.iterdir() if file.stem.lower() == "adsl")
    for file in sorted(beside, key=lambda file: (file.suffix != path.suffix, file.name)):
        try:
            subjects = read_table(file, encoding=encoding)
            if file.name != path.name and _named(subjects, "region"):
                places = table.match("USUBJID", subjects.raw("USUBJID"))
                if (places >= 0).all():
                    return file, table.beside(subjects.take(places))
        except InputError:  # A program or a log may share the name.
            continue
    return None


def _one_row_each(table: Columns) -> bool:
    """Whether each subject has one row, or has one that is flagged for analysis."""
    if (subject := _named(table, "id")) is None:
        return False
    if "ANL01FL" in table and (flagged := table.column("ANL01FL").holds_any(["Y"])).any():
        table = table.take(flagged)
    return identifiers.subject_codes(table.identifier(subject).cells).max() + 1 == len(table)


def _draft_where(draft: Draft, table: Columns) -> Columns:
    """Narrow an ADaM file to one parameter, visit and population; return the rows left."""
    where = {}
    for name in ("PARAMCD", "AVISIT", "ANL01FL", "ITTFL" if "ITTFL" in table else "FASFL"):
        if name not in table or not (levels := _levels(table, name)):
            continue
        value = next(iter(levels))
        if name == "AVISIT" and len(levels) > 1 and _one_row_each(table):
            continue  # The visit only says when each subject's one value was seen.
        if name.endswith("FL"):
            if "Y" not in levels:
                continue
            value = "Y"
        else:
            draft.found(f"{table.resolve(name)}: {_counted(levels)}.")
        if name == "AVISIT" and "AVISITN" in table:
            order = np.nan_to_num(table.column("AVISITN").numbers(), nan=-np.inf)
            codes, visits = table.column(name).labels()
            value = visits[codes[np.where(codes < 0, -np.inf, order).argmax()]]
        where[table.resolve(name)] = value
        table = table.take(table.column(name).is_in([value], "where"))
    if where:
        pairs = ", ".join(f"{name} = {_toml(value)}" for name, value in where.items())
        draft.lines.append(f"where = {{ {pairs} }}  # CHECK: the rows to analyse")
        draft.findings.append(f"The plan keeps {len(table):,} rows, where {pairs}.")
    return table


def _draft_arms(draft: Draft, table: Columns) -> None:
    arm = _named(table, "arm")
    levels = _levels(table, arm) if arm else {}
    if arm:
        draft.found(f"Arms in {arm}: {_counted(levels)}.")
    else:
        draft.findings.append("No column's name suggests the arm.")
    draft.key("arm", arm, "" if arm else "the column of arms")
    controls = [name for name in levels if _CONTROL.fullmatch(name)]
    draft.key("control", controls[0] if len(controls) == 1 else None, "the control arm's label")
    if len(levels) > 2:
        draft.key("treated", None, "the arm to compare with the control, or a list to merge")


def _draft_regions(draft: Draft, table: Columns, estimates: bool) -> list[str]:
    region = _named(table, "region") or (table.names[0] if estimates else None)
    levels = _levels(table, region, keep_na=True) if region else {}
    levels = {name: rows for name, rows in levels.items() if not is_total(name)}
    if region:
        shown = listing(levels, most=50) if estimates else _counted(levels)
        draft.found(f"Regions in {region}: {shown}.")
    else:
        draft.findings.append("No column's name suggests the region.")
    draft.key("region", region, "" if region else "the column of regions or countries")
    return list(levels)


def _has_intervals(table: Columns, name: str) -> bool:
    return any(numbers.split_estimate(str(cell)) for cell in table.take(slice(5)).raw(name))


def _estimate_column(table: Columns) -> str | None:
    """The column of estimates, if the file is a table of them."""
    if _named(table, "arm") or _named(table, "id"):
        return None
    # Other cells, such as a median age with its range, look like estimates too.
    pasted = [name for name in table.names if _has_intervals(table, name)]
    marked = (name for name in pasted if _measure(name) or numbers.stated_level(name))
    return next(marked, None) or _named(table, "estimate") or next(iter(pasted), None)


def _measure(name: str) -> str | None:
    """The measure that a column's name states."""
    words = re.sub(r"^(log|ln) ?", "", " ".join(re.findall("[a-z]+", name.casefold())))
    return next((kind for mark, kind in _MEASURES.items() if re.search(mark, words)), None)


def _draft_estimates(draft: Draft, table: Columns, estimate: str) -> None:
    measure, logged = _measure(estimate), letters(estimate).startswith(("log", "ln"))
    lower, upper, se = (_named(table, role) for role in ("lower", "upper", "se"))
    draft.key("type", "estimates")
    draft.key("measure", measure, "difference, hazard_ratio, odds_ratio, risk_ratio or rate_ratio")
    draft.key("estimate", estimate, "treated against control")
    if logged:
        draft.key("log_scale", True)
    if lower and upper and not (logged and se):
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
    if size := _named(table, "size"):
        draft.key("size", size, "patients in each region")
    if measure in ("hazard_ratio", "rate_ratio"):
        draft.lines.append(_LOWER_IS_USUAL)
    else:
        draft.key("better", None, '"lower" or "higher"')


def _is_yes_or_no(table: Columns, name: str) -> bool:
    column = table.column(name)
    return not (column.truth()[1] & ~column.missing).any()


def _is_binary(table: Columns, name: str) -> bool:
    """Whether a column holds yes and no, or a few other labels that are not numbers."""
    values = table.column(name).cells
    if _is_yes_or_no(table, name) or not cells.is_text(values):
        return _is_yes_or_no(table, name)
    texts = values.unique().drop_null()
    return len(texts) <= _FEW_LABELS and numbers.is_number(texts).mean() < 0.5


def _draft_codes(draft: Draft, table: Columns, name: str, *, nonevents: bool) -> None:
    """List the values that are events, unless the column holds only yes and no."""
    if _is_yes_or_no(table, name):
        return
    levels = _levels(table, name)
    if len(levels) <= _FEW_LABELS:
        draft.found(f"Values of {name}: {_counted(levels)}.")
    answers: dict[bool, list[str]] = {True: [], False: []}
    for level in levels:
        if found := _ANSWER.fullmatch(cells.fold(level)):
            answers[cells.TRUTH[found["word"]]].append(level)
    draft.key("event_values", answers[True] or None, "a list of the values that are events")
    if nonevents and (answers[False] or len(levels) > 2):
        draft.key("nonevent_values", answers[False] or None, "any other value is missing")


def _draft_outcome(draft: Draft, table: Columns) -> None:
    named = {role: _named(table, role) for role in _NAMES}
    if named["event"] and len(_levels(table, named["event"])) > _FEW_LABELS:
        named["event"] = None
    durations = named["time"] if named["time"] and letters(named["time"]) != "aval" else None
    if durations and not named["outcome"] and not (named["events"] and named["total"]):
        # Beside a time, a column named n counts one patient's events.
        named["events"] = named["events"] or next(
            (x for x in table.names if x.lower() == "n"), None
        )
        named["exposure"] = named["exposure"] or durations
    if named["time"] and (named["censored"] or named["event"]):
        draft.key("type", "survival")
        draft.key("time", named["time"])
        if named["censored"]:
            draft.key("censored", named["censored"], "0 is an event; any positive code is censored")
        elif event := named["event"]:
            draft.key("event", event, "1 is an event; 0 is censored" * _is_yes_or_no(table, event))
            _draft_codes(draft, table, event, nonevents=False)
        draft.lines.append(_LOWER_IS_USUAL)
    elif named["events"] and named["exposure"]:
        draft.key("type", "count")
        draft.key("events", named["events"])
        draft.key("exposure", named["exposure"])
        draft.lines.append(_LOWER_IS_USUAL)
    else:
        outcome = named["outcome"] or named["event"]
        if named["events"] and named["total"]:
            draft.key("type", "binary")
            draft.key("events", named["events"])
            draft.key("total", named["total"])
        else:
            binary = outcome is not None and _is_binary(table, outcome)
            kinds = "continuous, binary, count, survival, joint or estimates"
            draft.key("type", ("binary" if binary else "continuous") if outcome else None, kinds)
            draft.key(
                "outcome", outcome, "CHECK" if outcome else "or, for survival, time and event"
            )
            if outcome and binary:
                _draft_codes(draft, table, outcome, nonevents=True)
        draft.key("better", None, '"lower" or "higher", whichever is good for the patient')
    usual = [table.resolve(name) for name in ("BASE", "AGE", "SEX") if name in table]
    draft.lines.append(f"# covariates = {_toml(usual)}")


def draft_plan(
    path: Path, locate: Callable[[Path], str], *, sheet: str | None, encoding: str | None
) -> Draft:
    """Draft a plan for a file. ``locate`` gives a path as the plan is to state it."""
    table = read_table(path, sheet=sheet, encoding=encoding)
    draft = Draft(findings=[f"{path.name}: {len(table):,} rows, {len(table.names):,} columns."])
    draft.comment(f"A plan for {path.name}, drafted from its columns' names. Check every line.")
    draft.comment(f"Columns: {listing(table.names, most=200)}.")
    # The version that this text follows, which stays 1 until the draft uses a later one's keys.
    draft.lines += ["", "format_version = 1", "", "[data]"]
    draft.key("file", locate(path))
    options = {"sheet": sheet, "encoding": encoding}
    for key, value in options.items():
        if value is not None:
            draft.key(key, value)
    if joined := _subject_file(path, table, encoding):
        draft.key("subjects", locate(joined[0]), "its columns are joined on id")
        table = joined[1]
    estimate = _estimate_column(table)
    if not estimate and (subject := _named(table, "id")):
        draft.key("id", subject, "more than one row per subject is refused")
    table = _draft_where(draft, table)
    regions = _draft_regions(draft, table, estimate is not None)
    if estimate and (finding := other_factor(regions)):
        draft.found(f"The table {finding}.")
        draft.key("where", None, "the rows of one factor, such as the regions")
    if not estimate:
        _draft_arms(draft, table)
    draft.lines.append('# missing = "drop"  # leave out rows with missing values, and report them')
    if len(regions) > 2 and not estimate:
        draft.lines += ["", "# To pool countries or sites; those not named stay on their own:"]
        draft.lines += ["# [data.pooling]", f'# "Pooled region" = {_toml(regions[:2])}']

    draft.lines += ["", "[endpoint]"]
    if estimate:
        _draft_estimates(draft, table, estimate)
    else:
        _draft_outcome(draft, table)
    draft.lines += [
        "",
        "# [prior]",
        "# effect = { mean = 0, sd = 2 }  # on the model's scale: the log, for ratios",
        "",
        "# [consistency]",
        "# margin = 1.3  # the largest difference or ratio between regions that does not matter",
    ]
    draft.warnings = list(dict.fromkeys(map(str, table.warnings)))
    return draft
