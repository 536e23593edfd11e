"""The result of ``describe``."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_mrct.analyses.comparators.result import number_text
from bayes_mrct.endpoints import Description
from bayes_mrct.tables import decimals, interval_text, jsonable, paragraph, text_table

TITLES = {
    "patients": "Patients and outcomes by region and arm",
    "balance": "Baseline characteristics of each region against the rest",
    "periods": "Hazard ratios by period",
    "subpopulations": "Effects by region within the levels of each modifier",
}
_MOST_PRINTED = 60
_WORDS = ("variable", "modifier", "level", "period", "region", "arm")


@dataclass(frozen=True, repr=False, eq=False)
class Exploration:
    """Descriptive tables. Made by :func:`describe`."""

    _tables: dict[str, pd.DataFrame]
    _description: Description
    warnings: tuple[str, ...]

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

    def __repr__(self) -> str:
        parts = [f"{TITLES[name]}\n{_text(name, table)}" for name, table in self._tables.items()]
        return "\n\n".join([*parts, *(paragraph(text, "Warning: ") for text in self.warnings)])


def _text(name: str, table: pd.DataFrame) -> str:
    shown, columns = table.head(_MOST_PRINTED), {}
    for title in shown.columns.drop(["estimate", "lower", "upper", "note"], errors="ignore"):
        values = shown[title]
        if title not in _WORDS:
            large = values.dtype.kind == "i" or values.abs().median() >= 1000
            form = ".2f" if title.endswith("smd") else ",.0f" if large else ".4g"
            values = values.map(lambda x, form=form: number_text(x, form))
        columns[title] = list(values)
    if "estimate" in shown:
        digits = decimals(float((shown["upper"] - shown["lower"]).min()))
        limits = shown[["estimate", "lower", "upper"]].to_numpy()
        columns["estimate (95%)"] = [interval_text(e, low, high, digits) for e, low, high in limits]
    text = text_table(columns, left=sum(title in _WORDS for title in columns))
    more = len(table) - len(shown)
    return text + f"\n  ... and {more:,} more rows, in tables[{name!r}]" * (more > 0)
