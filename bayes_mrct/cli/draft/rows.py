"""The [data] table of a draft: the subjects, the rows, the regions and the arms."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from bayes_mrct.cli.draft.names import counted, levels_of, named
from bayes_mrct.cli.draft.repeated import find_schedule
from bayes_mrct.cli.draft.text import Draft, toml
from bayes_mrct.data import cells, identifiers
from bayes_mrct.data.columns import Columns, read_table
from bayes_mrct.data.imputation import likely_column
from bayes_mrct.data.regions import is_total
from bayes_mrct.errors import InputError, listing

_CONTROL = re.compile(r".*placebo.*|pbo|control|ctrl|standard.*|usual care|soc|0", re.IGNORECASE)


def subject_file(path: Path, table: Columns, encoding: str | None) -> tuple[Path, Columns] | None:
    """ADSL, if it lies beside an ADaM file that has no region."""
    if named(table, "region") not in (None, "SITEID") or "USUBJID" not in table:
        return None
    beside = (file for file in path.parent.iterdir() if file.stem.lower() == "adsl")
    for file in sorted(beside, key=lambda file: (file.suffix != path.suffix, file.name)):
        try:
            subjects = read_table(file, encoding=encoding)
            if file.name != path.name and named(subjects, "region"):
                places = table.match("USUBJID", subjects.raw("USUBJID"))
                if (places >= 0).all():
                    return file, table.beside(subjects.take(places))
        except InputError:  # A program or a log may share the name.
            continue
    return None


def _one_row_each(table: Columns) -> bool:
    """Whether each subject has one row, or has one that is flagged for analysis."""
    if (subject := named(table, "id")) is None:
        return False
    if "ANL01FL" in table and (flagged := table.column("ANL01FL").holds_any(["Y"])).any():
        table = table.take(flagged)
    return identifiers.subject_codes(table.identifier(subject).cells).max() + 1 == len(table)


def draft_where(draft: Draft, table: Columns) -> Columns:
    """Narrow an ADaM file to one parameter and population, and its visits; return the rest."""
    table = _draft_imputation(draft, table)
    where: dict[str, Any] = {}
    for name in ("PARAMCD", "AVISIT", "ANL01FL", "ITTFL" if "ITTFL" in table else "FASFL"):
        if name not in table or not (levels := levels_of(table, name)):
            continue
        value = next(iter(levels))
        if name == "AVISIT" and len(levels) > 1 and _one_row_each(table):
            continue  # The visit only says when each subject's one value was seen.
        if name.endswith("FL"):
            if "Y" not in levels:
                continue
            value = "Y"
        else:
            draft.found(f"{table.resolve(name)}: {counted(levels)}.")
        if name == "AVISIT" and find_schedule(table):
            continue
        if name == "AVISIT" and "AVISITN" in table:
            order = np.nan_to_num(table.column("AVISITN").numbers(), nan=-np.inf)
            codes, visits = table.column(name).labels()
            value = visits[codes[np.where(codes < 0, -np.inf, order).argmax()]]
        where[table.resolve(name)] = value
        table = table.take(table.column(name).is_in([value], "where"))
    schedule = find_schedule(table)
    for name, values in schedule.where.items() if schedule else ():
        where[name] = values
        table = table.take(table.column(name).is_in(cells.as_list(values), "where"))
    if where:
        pairs = ", ".join(f"{name} = {toml(value)}" for name, value in where.items())
        draft.lines.append(f"where = {{ {pairs} }}  # CHECK: the rows to analyse")
        draft.findings.append(f"The plan keeps {len(table):,} rows, where {pairs}.")
    return table


def _draft_imputation(draft: Draft, table: Columns) -> Columns:
    """Name the column of imputed copies, if there is one; return the rows of the last copy."""
    if (name := likely_column(table)) is None:
        return table
    codes, copies = table.column(name).labels()
    draft.found(f"{name} seems to number {len(copies):,} copies of the rows.")
    draft.key("imputation", name, "CHECK: the column that numbers the imputed copies")
    return table.take(codes == len(copies) - 1)


def draft_arms(draft: Draft, table: Columns) -> None:
    arm = named(table, "arm")
    levels = levels_of(table, arm) if arm else {}
    if arm:
        draft.found(f"Arms in {arm}: {counted(levels)}.")
    else:
        draft.findings.append("No column's name suggests the arm.")
    draft.key("arm", arm, "" if arm else "the column of arms")
    controls = [name for name in levels if _CONTROL.fullmatch(name)]
    draft.key("control", controls[0] if len(controls) == 1 else None, "the control arm's label")
    if len(levels) > 2:
        draft.key("treated", None, "the arm to compare with the control, or a list to merge")


def draft_regions(draft: Draft, table: Columns, estimates: bool) -> list[str]:
    region = named(table, "region") or (table.names[0] if estimates else None)
    levels = levels_of(table, region, keep_na=True) if region else {}
    levels = {name: rows for name, rows in levels.items() if not is_total(name)}
    if region:
        shown = listing(levels, most=50) if estimates else counted(levels)
        draft.found(f"Regions in {region}: {shown}.")
    else:
        draft.findings.append("No column's name suggests the region.")
    draft.key("region", region, "" if region else "the column of regions or countries")
    return list(levels)
