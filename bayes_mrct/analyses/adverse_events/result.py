"""The result of ``safety``."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.display import Block, Displayed, Figure, Paragraph, Table
from bayes_mrct.estimators.miettinen_nurminen import difference_limits
from bayes_mrct.fitting.extension import cohorts_note
from bayes_mrct.tables import MISSING, arm_names, interval_text, jsonable, numbers

ANY, CATEGORY = "any", "category"
PER_YEAR = {"days": 365.25, "weeks": 365.25 / 7, "months": 12.0, "years": 1.0}
DIFFERENCE = "Risk difference in points (95% CI)"
_ARMS = ("control", "treated")
#: The terms that a table shows, and the regions that stand side by side in one.
_MOST_TERMS, _MOST_TERMS_BY_REGION, _ACROSS = 15, 8, 6
_INTERVALS = (
    "Cells give the patients with an event, out of those at risk. The risk difference is treatment "
    "minus control, in percentage points, with Miettinen and Nurminen's interval."
)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Safety(Displayed):
    """Adverse events by region and arm. Made by :func:`safety`. It holds only counts and sums.

    Attributes
    ----------
    warnings
        Any warnings about the data.
    """

    # A cell is one cohort of one country. The arrays are (cell, arm) or (item, cell, arm).
    _cells: pd.DataFrame
    _regions: tuple[str, ...]
    _arms: tuple[str, str]
    _items: pd.DataFrame
    _subjects: Array
    _patients: Array
    _events: Array
    _exposure: Array | None
    _exposure_names: tuple[str | None, str | None]
    _provenance: dict[str, Any]
    warnings: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """Return a row for each kind of event and region, ``"Overall"`` first.

        ``group`` is ``"any"``, ``"category"`` or a column of ``by``, and ``term`` names the kind.
        Each arm has ``subjects``, ``patients`` (with an event), ``risk`` and ``events``, as in
        ``risk_control`` and ``risk_treated``. Then come ``risk_difference``, ``lower`` and
        ``upper``. With an exposure, each arm also has ``exposure``, and the ``rate`` of patients
        and the ``event_rate`` per unit of it or, if the unit was stated, per 100 patient-years.
        """
        return self._summary.copy()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """``"safety"``, which is :meth:`summary`."""
        return {"safety": self.summary()}

    def to_dict(self) -> dict[str, Any]:
        """The ``safety`` section of ``results.json``; its ``rows`` are those of :meth:`summary`."""
        per = "100 patient-years" if self._exposure_names[1] else self._exposure_names[0]
        rows = self._summary.to_dict("records")
        return dict(jsonable({**self._provenance, "rates_per": per, "rows": rows}))

    @cached_property
    def _summary(self) -> pd.DataFrame:
        regions = {name: self._cells["region"] == name for name in self._regions}
        return self._rows({"Overall": ~self._cells["extension"], **regions})

    def _rows(self, groups: Mapping[str, Any]) -> pd.DataFrame:
        """The summary of any groups of cells, which masks mark."""
        masks = np.array(list(groups.values()), dtype=int)
        subjects = np.tile(masks @ self._subjects, (len(self._items), 1))
        patients, events = ((masks @ x).reshape(-1, 2) for x in (self._patients, self._events))
        risks = patients / np.where(subjects > 0, subjects, np.nan)
        by_arm = {"subjects": subjects, "patients": patients, "risk": risks, "events": events}
        if self._exposure is not None:
            times, unit = masks @ self._exposure, self._exposure_names[1]
            times = np.tile(times / PER_YEAR[unit] if unit else times, (len(self._items), 1))
            per = np.where(times > 0, times, np.nan) / (100 if unit else 1)
            by_arm |= {"exposure": times, "rate": patients / per, "event_rate": events / per}
        columns = {f"{x}_{arm}": by_arm[x][:, at] for x in by_arm for at, arm in enumerate(_ARMS)}
        lower, upper = difference_limits(patients, subjects)
        columns |= {"risk_difference": risks[:, 1] - risks[:, 0], "lower": lower, "upper": upper}
        names = self._items.loc[self._items.index.repeat(len(groups))].reset_index(drop=True)
        return names.assign(region=list(groups) * len(self._items), **columns)

    @property
    def _columns(self) -> list[str]:
        """The columns of ``by``."""
        return list(self._items["group"][~self._items["group"].isin([ANY, CATEGORY])].unique())

    def _commonest(self, rows: pd.DataFrame, column: str, most: int) -> list[str]:
        """The most common terms in the first region of the rows, with ties broken by all."""
        part = rows[rows["group"] == column]
        counts = (part["patients_control"] + part["patients_treated"]).groupby(part["term"])
        order = pd.DataFrame({"first": counts.first(), "all": counts.sum()})
        return list(order.nlargest(most, ["first", "all"]).index)

    def _blocks(self) -> Iterator[Block]:
        rows, record = self._summary, self._provenance
        text = f"The denominators are {record['subjects']}. The events are {record['events']}."
        text += "".join(f" {name} means {rule}." for name, rule in record["categories"].items())
        if self._cells["extension"].any():
            text += f" {cohorts_note()}"
        yield Paragraph(text)
        yield Paragraph(
            "A patient counts once in each row. The tables are descriptive: no hypothesis is "
            "tested, and the intervals are not adjusted for their number. In a small region, large "
            "differences arise by chance. What matters is whether one is clinically meaningful."
        )
        yield self._overview(rows, "Patients with adverse events, by region and arm")
        if self._exposure is not None:
            yield self._rates(rows[rows["group"] == ANY], "Exposure-adjusted rates of any event")
        yield Figure("safety", "Adverse events in the whole trial", _INTERVALS.partition(". ")[2])
        overall = rows[rows["region"] == "Overall"]
        for column in self._columns:
            yield self._terms(overall, column, "in the whole trial")
            yield from self._by_region(column)

    def _overview(self, rows: pd.DataFrame, title: str) -> Table:
        part = rows[rows["group"].isin([ANY, CATEGORY])]
        labels = {"Event": list(part["term"]), "Region": list(part["region"])}
        return Table(title, labels | self._risks(part), _INTERVALS, left=2)

    def _terms(self, rows: pd.DataFrame, column: str, place: str, most: int = _MOST_TERMS) -> Table:
        terms, part = self._commonest(rows, column, most), rows[rows["group"] == column]
        count, note = part["term"].nunique(), _INTERVALS
        if count > len(terms):
            note += f" These are the {len(terms)} most common of {count:,}; safety.csv has all."
        part = part.set_index("term", drop=False).loc[terms].reset_index(drop=True)
        labels = self._labels(part, column)
        if part["region"].nunique() == 1:
            del labels["Region"]
        title = f"Patients with adverse events by {column}, {place}"
        return Table(title, labels | self._risks(part), note, left=len(labels))

    def _by_region(self, column: str) -> list[Table]:
        rows = self._summary
        terms = self._commonest(rows, column, _MOST_TERMS_BY_REGION)
        part, columns = (
            rows[rows["group"] == column].set_index("term"),
            {column: ["At risk", *terms]},
        )
        for name in self._regions:
            own = part[part["region"] == name].loc[terms]
            sizes = " / ".join(f"{own[f'subjects_{arm}'].iloc[0]:,}" for arm in _ARMS)
            pairs = zip(own["patients_control"], own["patients_treated"], strict=True)
            columns[name] = [sizes, *(f"{control:,} / {other:,}" for control, other in pairs)]
        title = f"The most common values of {column}, by region"
        note = "Cells give the patients, as control / treatment."
        return Table(title, columns, note, detail=True).divided(_ACROSS)

    def _rates(self, rows: pd.DataFrame, title: str) -> Table:
        column, unit = self._exposure_names
        size, per, what = 1.0, "100 patient-years", "Patient-years"
        if not unit:
            typical = np.nanmax(rows[["rate_control", "rate_treated"]].to_numpy(), initial=0) or 1
            size = 10.0 ** max(np.ceil(1 - np.log10(typical)), 0)
            per, what = f"{size:,.0f} units of {column}", "Exposure"
        columns = {"Region": list(rows["region"])}
        for key, heading in (("exposure", what), ("rate", "Patients"), ("event_rate", "Events")):
            for arm, role in zip(_ARMS, ("control", "treatment"), strict=True):
                values = rows[f"{key}_{arm}"] * (1.0 if key == "exposure" else size)
                name = heading if key == "exposure" else f"Rate of {heading.lower()}"
                columns[f"{name}, {role}"] = numbers(values, 1)
        note = (
            f"Rates are the patients with an event, and all the events, per {per}. The exposure is "
            f"each subject's whole {column}, which does not end at the first event."
        )
        return Table(title, columns, note)

    @staticmethod
    def _labels(rows: pd.DataFrame, heading: str) -> dict[str, list[str]]:
        first = rows["term"] != rows["term"].shift()
        return {heading: list(rows["term"].where(first, "")), "Region": list(rows["region"])}

    def _risks(self, rows: pd.DataFrame) -> dict[str, list[str]]:
        titles = arm_names(self._arms)
        columns = {title: risk_texts(rows, arm) for title, arm in zip(titles, _ARMS, strict=True)}
        return columns | {DIFFERENCE: difference_texts(rows)}


def risk_texts(rows: pd.DataFrame, arm: str) -> list[str]:
    """One arm's patients with an event, such as ``65/86 (75.6%)``."""
    pairs = zip(rows[f"patients_{arm}"], rows[f"subjects_{arm}"], strict=True)
    return [f"{some:,}/{n:,} ({some / n:.1%})" if n else MISSING for some, n in pairs]


def difference_texts(rows: pd.DataFrame) -> list[str]:
    """The risk differences with their limits, in percentage points."""
    return [points(*row) for row in rows[["risk_difference", "lower", "upper"]].to_numpy(float)]


def points(estimate: float, lower: float, upper: float) -> str:
    """A difference of proportions with its limits, in percentage points."""
    if np.isnan(estimate + lower):
        return interval_text(100 * estimate, np.nan, np.nan, 1)
    return f"{100 * estimate:z.1f} ({100 * lower:z.1f} to {100 * upper:z.1f})"
