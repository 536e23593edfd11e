"""The result of ``describe``."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_mrct.data.accounting import Account, Accounted
from bayes_mrct.display import PAGE_OF_REGIONS, Block, Figure, Paragraph, Table
from bayes_mrct.fitting import extension
from bayes_mrct.model.records import Description
from bayes_mrct.tables import (
    MISSING,
    arm_names,
    decimals,
    intervals,
    jsonable,
    narrowest_places,
    numbers,
)

#: The headings that are not simply their columns' names.
_HEADINGS = {
    "n": "Patients",
    "share": "Weight",
    "sd": "SD",
    "least_squares_mean": "Least-squares mean",
    "follow_up": "Total follow-up",
    "median_follow_up": "Median time observed",
    "rate": "Events per unit of time",
    "events_control": "Events, control",
    "events_treated": "Events, treatment",
}
_MOST_ROWS = 200


@dataclass(frozen=True, repr=False, eq=False)
class Exploration(Accounted):
    """Descriptive tables. Made by :func:`describe`."""

    _tables: dict[str, pd.DataFrame]
    _description: Description
    warnings: tuple[str, ...]
    _account: Account

    @property
    def measure(self) -> str:
        """What the effect is: ``"difference"``, ``"hazard_ratio"`` and so on."""
        return self._description.scale.measure

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """``"patients"``, and any of ``"balance"``, ``"periods"`` and ``"subpopulations"``."""
        return {name: table.copy() for name, table in self._tables.items()}

    def to_dict(self) -> dict[str, Any]:
        """Each table as a list of rows, fit for JSON. Effects are on the reported scale."""
        return dict(jsonable({name: t.to_dict("records") for name, t in self._tables.items()}))

    def _closing_blocks(self) -> list[Block]:
        return [*super()._closing_blocks(), *map(Paragraph, self._description.caveats)]

    def _blocks(self) -> Iterator[Block]:
        tables, label = self._tables, self._description.scale.label
        yield patients_table(tables["patients"])
        if cohorts := extension.footnote(self._description):
            yield Paragraph(cohorts)
        if "balance" in tables:
            yield _balance(tables["balance"])
        if "periods" in tables:
            title = f"Observed {label}s by period of follow-up"
            note = (
                "If the effect changes with time, regions with different follow-up can seem to "
                "differ. Later periods compare only the patients who were still at risk."
            )
            yield Figure("periods", title, note, per_page=PAGE_OF_REGIONS)
            yield _effects(title, tables["periods"].rename(columns={"n": "at_risk"}), note)
        if "subpopulations" in tables:
            parts = tables["subpopulations"].groupby("modifier", sort=False)
            note = (
                "If regions agree in each subgroup, their mix of patients may explain a difference."
            )
            for number, (modifier, part) in enumerate(parts, 1):
                title = f"Observed effects by region within the subgroups of {modifier}"
                name, options = f"subpopulations{number}", {"modifier": modifier}
                yield Figure("subpopulations", title, note, name, options, PAGE_OF_REGIONS)
                yield _effects(title, part.drop(columns="modifier"), note)


def _columns(table: pd.DataFrame) -> dict[str, list[str]]:
    return {
        _HEADINGS.get(str(key), str(key).replace("_", " ").capitalize()): numbers(values)
        for key, values in table.items()
    }


def patients_table(table: pd.DataFrame) -> Table:
    """The table ``"patients"`` as it is shown."""
    table = table.dropna(axis=1, how="all")
    if "arm" in table:
        table = table.assign(arm=arm_names(tuple(table["arm"][:2])) * (len(table) // 2))
    return Table("Patients and outcomes", _columns(table), left=1 + ("arm" in table))


def _effects(title: str, table: pd.DataFrame, note: str) -> Table:
    columns = _columns(table.drop(columns=["estimate", "lower", "upper", "note"]))
    columns["Effect (95% CI)"] = intervals(table, narrowest_places(table))
    return Table(title, columns, note, left=2, plotted=True)


def _balance(table: pd.DataFrame) -> Table:
    note = (
        "A numeric characteristic has its mean (SD), and a category its percentage. A standardised "
        "mean difference (SMD) beyond about 0.1 in size is commonly called an imbalance; in a "
        "small region, chance gives larger ones."
    )
    if len(table) > _MOST_ROWS:
        note += f" These are the {_MOST_ROWS} largest of {len(table):,}; the table balance has all."
        table = table.loc[table["smd"].abs().nlargest(_MOST_ROWS).index.sort_values()]

    def summary(mean: float, sd: float, level: str, places: int) -> str:
        if pd.isna(mean):
            return MISSING
        return f"{mean:.1%}" if level else f"{mean:z.{places}f} ({numbers([sd], places)[0]})"

    places = table.groupby("variable")["rest_sd"].transform("median").map(_places)
    names = table["variable"].where(table["level"] == "", table["variable"] + ": " + table["level"])
    columns = {"Characteristic": list(names), "Region": list(table["region"])}
    if table["missing"].any():
        columns["Missing"] = numbers(table["missing"])
    for title, prefix in (("In the region", ""), ("In the rest", "rest_")):
        figures = table[f"{prefix}mean"], table[f"{prefix}sd"], table["level"], places
        columns[title] = list(map(summary, *figures))
    columns["SMD against the rest"] = numbers(table["smd"], 2)
    columns["SMD between its arms"] = numbers(table["arm_smd"], 2)
    return Table("Baseline characteristics of each region against the rest", columns, note, left=2)


def _places(sd: float) -> int:
    return 1 if 5 <= sd < 100 else decimals(sd)
