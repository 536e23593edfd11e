"""The result of a covariate-shift assessment."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_mrct.tables import (
    decimals,
    interval_text,
    jsonable,
    paragraph,
    printable,
    probability_text,
    text_table,
)

_ONE_REGION = (
    *("consistent", "step", "ratio", "adjusted_ratios", "interaction_p", "overall_ratio"),
    *("region_term", "region_term_se", "region_term_p"),
)
_SETTINGS = (
    *("measure", "better", "first", "second", "alpha", "interaction_alpha"),
    *("learner", "horizon", "bootstrap", "seed"),
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CovariateShift:
    """Whether regions are consistent with the rest, once their mix of patients is allowed for.

    Attributes
    ----------
    region
        The region that ``consistent``, ``step``, ``ratio``, ``adjusted_ratios`` and
        ``interaction_p`` describe. If each was assessed in turn, it is the one with the least
        benefit among the inconsistent regions or, if there is none, among all.
    measure
        What an effect is, such as ``"risk difference"``. It is always treated less control.
    better
        Whether a ``"higher"`` or a ``"lower"`` effect is better.
    arms
        The control arm and the treated one.
    first, second, alpha, interaction_alpha, learner, horizon, bootstrap, seed
        The settings that were used.
    warnings
        The text of each warning that was given.
    """

    region: str
    measure: str
    better: str
    arms: tuple[str, str]
    first: float
    second: float
    alpha: float
    interaction_alpha: float
    learner: str
    horizon: float | None
    bootstrap: int
    seed: int
    warnings: tuple[str, ...]
    _tables: dict[str, pd.DataFrame]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """``"overall"``, ``"regions"``, ``"adjusted"`` (ranked by region) and ``"levels"``."""
        return {name: table.copy() for name, table in self._tables.items()}

    @property
    def consistent(self) -> bool:
        """The verdict."""
        return bool(self._row["consistent"])

    @property
    def step(self) -> str:
        """What decided it: ``"overall"``, ``"first"``, ``"interaction"`` or ``"second"``."""
        return str(self._row["step"])

    @property
    def ratio(self) -> float:
        """The region's benefit over that of the rest; NaN, with a warning, if theirs is nil."""
        return float(self._row["ratio"])

    @property
    def adjusted_ratios(self) -> dict[str, float]:
        """That ratio after adjusting for each modifier, the most favourable first."""
        return self._ratios(self.region)

    @property
    def interaction_p(self) -> float:
        """The p-value of the test that the modifiers act alike in the region and in the rest."""
        return float(self._row["interaction_p"])

    def summary(self) -> pd.DataFrame:
        """The criteria and the verdict, a region to a row."""
        return self._tables["regions"].set_index("region")

    def sentence(self) -> str:
        """The verdict and its reason, in one sentence."""
        overall, verdicts = self._tables["overall"].iloc[0], self._tables["regions"]["consistent"]
        if self.step == "overall":
            claim = "non-inferiority" if overall["null"] else "a benefit"
            return (
                f"The trial as a whole does not show {claim} (one-sided p {_p(overall['p'])}, "
                f"against {self.alpha:g}), so no region can be called consistent with it."
            )
        verdict = "meets" if self.consistent else "does not meet"
        if len(verdicts) == 1:
            return f"{self.region} {verdict} the two-step criterion: {self._reason()}."
        return (
            f"The two-step criterion is met by {verdicts.sum()} of the {verdicts.count()} regions "
            f"assessed; the weakest{'' if self.consistent else ' of the others'} is "
            f"{self.region}: {self._reason()}."
        )

    def to_dict(self) -> dict[str, Any]:
        """The result as in ``results.json``."""
        regions = []
        for row in _records(self._tables["regions"]):
            name = row.pop("region")
            adjusted = _records(self._adjusted(name).drop(columns="region"))
            regions.append(
                {"name": name, **row, "adjusted_ratios": self._ratios(name), "adjusted": adjusted}
            )
        chosen = next(row for row in regions if row["name"] == self.region)
        return jsonable(
            {
                "region": self.region,
                **{key: chosen[key] for key in _ONE_REGION},
                **{key: getattr(self, key) for key in _SETTINGS},
                "overall": _records(self._tables["overall"])[0],
                "regions": regions,
                "warnings": self.warnings,
            }
        )

    def __repr__(self) -> str:
        overall, places = self._tables["overall"].iloc[0], self._places
        heading = f"Covariate shift: {self.measure}, arm {self.arms[1]} against arm {self.arms[0]}"
        heading += f"; {self.better} is better"
        if overall["null"]:
            heading += f"; benefit counts from the non-inferiority margin, {overall['null']:.4g}"
        lines = [
            paragraph(heading),
            f"  Overall: {overall['effect']:.{places}f} (SE {overall['se']:.{places}f}), one-sided "
            f"p {_p(overall['p'])}",
            self._regions_text(places),
        ]
        parts = ["\n".join(lines), self._adjusted_text(places), paragraph(self.sentence())]
        return "\n\n".join([*parts, *(paragraph(text, "Warning: ") for text in self.warnings)])

    @property
    def _places(self) -> int:
        return decimals(2 * self._tables["overall"]["se"].iloc[0])

    @property
    def _row(self) -> "pd.Series[Any]":
        regions = self._tables["regions"]
        return regions[regions["region"] == self.region].iloc[0]

    def _adjusted(self, region: str) -> pd.DataFrame:
        return self._tables["adjusted"][self._tables["adjusted"]["region"] == region]

    def _ratios(self, region: str) -> dict[str, float]:
        rows = self._adjusted(region)
        return dict(zip(rows["modifier"], rows["ratio"].tolist(), strict=True))

    def _reason(self) -> str:
        row, best = self._row, self._adjusted(self.region).iloc[0]
        start = f"its benefit is {self.ratio:z.2f} times that of the other regions"
        adjusted = _interval(best["ratio"], best["lower"], best["upper"], 2)
        if math.isnan(self.ratio):
            own, rest, adjusted = (
                _number(x, self._places)
                for x in (row["effect"], row["rest_effect"], best["effect"])
            )
            start = f"its effect is {own} (the other regions' {rest} is too near zero for a ratio)"
        if self.step == "first":
            return f"{start}, which passes the first threshold of {self.first:g}"
        if math.isnan(self.interaction_p):
            return f"{start}, and there are too few patients to test whether modifiers act alike"
        if self.step == "interaction":
            return f"{start}, and the modifiers act differently there (p {_p(self.interaction_p)})"
        if math.isnan(best["effect"]):
            return f"{start}, and it lacks levels of every modifier, so none can be adjusted for"
        return (
            f"{start}, and {'' if self.consistent else 'at best '}"
            f"{adjusted.replace('(', '(95% interval ')} with their mix of {best['modifier']}, "
            f"against a threshold of {self.second:g}; the interaction test has p "
            f"{_p(row['interaction_p'])}"
        )

    def _regions_text(self, places: int) -> str:
        table = self._tables["regions"]
        verdicts = [
            step if pd.isna(consistent) else f"{'yes' if consistent else 'no'} ({step})"
            for consistent, step in zip(table["consistent"], table["step"], strict=True)
        ]
        columns = {
            "Region": table["region"],
            "n": [f"{n:,}" for n in table["n"]],
            "Effect": [_number(x, places) for x in table["effect"]],
            "Rest": [_number(x, places) for x in table["rest_effect"]],
            "/overall": [_number(x, 2) for x in table["overall_ratio"]],
            "/rest": [_number(x, 2) for x in table["ratio"]],
            "Interaction p": [
                "-" if math.isnan(p) else probability_text(p) for p in table["interaction_p"]
            ],
            "Adjusted": [_number(x, 2) for x in table["adjusted_ratio"]],
            "Consistent (step)": verdicts,
        }
        return text_table(columns)

    def _adjusted_text(self, places: int) -> str:
        table, row = self._adjusted(self.region), self._row
        ratios = table[["ratio", "lower", "upper"]].to_numpy()
        effects = table[["effect", "effect_lower", "effect_upper"]].to_numpy()
        columns = {
            "Modifier": table["modifier"],
            "Ratio (95%)": [_interval(x, low, high, 2) for x, low, high in ratios],
            "Effect (95%)": [_interval(x, low, high, places) for x, low, high in effects],
            "Largest weight": [_number(x, 1) for x in table["largest_weight"]],
            "Effective n": [_number(x, 0) for x in table["effective_n"]],
        }
        lines = [
            printable(f"{self.region} with the other regions' mix of each modifier"),
            text_table(columns),
            f"  Ratio with the learner ({printable(self.learner)}) but no weights: "
            f"{_number(row['unweighted_ratio'], 2)}",
        ]
        if not math.isnan(row["region_term"]):
            lines.append(
                f"  Constant difference from the rest at equal modifiers: "
                f"{row['region_term']:.{places}f} (SE {row['region_term_se']:.{places}f}), "
                f"p {_p(row['region_term_p'])}"
            )
        return "\n".join(lines)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    plain = table.astype(object).where(table.notna(), None)
    return [{str(key): value for key, value in row.items()} for row in plain.to_dict("records")]


def _number(value: float, places: int) -> str:
    return "-" if math.isnan(value) else f"{value:z.{places}f}"


def _interval(estimate: float, lower: float, upper: float, places: int) -> str:
    if math.isnan(lower) and not math.isnan(estimate):
        return _number(estimate, places)
    return interval_text(estimate, lower, upper, places)


def _p(value: float) -> str:
    text = probability_text(value)
    return f"{text[0]} {text[1:]}" if text[0] in "<>" else f"= {text}"
