"""The result of a covariate-shift assessment."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayes_mrct.data.accounting import Account, Accounted
from bayes_mrct.display import Block, Figure, Paragraph, Table
from bayes_mrct.tables import (
    decimals,
    interval_text,
    jsonable,
    numbers,
    p_text,
    percentages,
    probabilities,
)

_ONE_REGION = (
    *("consistent", "step", "ratio", "adjusted_ratios", "interaction_p", "overall_ratio"),
    *("region_term", "region_term_se", "region_term_p"),
)
_SETTINGS = (
    *("measure", "better", "first", "second", "alpha", "interaction_alpha"),
    *("learner", "horizon", "bootstrap", "seed"),
)
_STEPS = {
    "overall": "the overall test",
    "first": "step 1",
    "interaction": "the interaction test",
    "second": "step 2",
}
_MOST_FIGURES = 4


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CovariateShift(Accounted):
    """Whether regions are consistent with the rest, once their mix of patients is allowed for.

    Attributes
    ----------
    region
        The region that ``consistent``, ``step``, ``ratio``, ``adjusted_ratios`` and
        ``interaction_p`` describe. If each was assessed in turn, it is the one with the least
        benefit among the inconsistent regions or, if there is none, among all.
    measure
        What an effect is, such as ``"risk difference"``. It is always treatment minus control.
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
    _account: Account
    _tables: dict[str, pd.DataFrame]
    _overall_note: str = ""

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
                f"The trial as a whole does not show {claim} (one-sided {p_text(overall['p'])}, "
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

    def _blocks(self) -> Iterator[Block]:
        overall, regions, places = self._tables["overall"].iloc[0], self.summary(), self._places
        margin = f" Benefit counts from the non-inferiority margin, {overall['null']:.4g}."
        text = (
            f"Here an effect is the {self.measure}, arm {self.arms[1]} against arm {self.arms[0]}; "
            f"{self.better} is better.{margin * bool(overall['null'])} The overall effect is "
            f"{overall['effect']:.{places}f} (SE {overall['se']:.{places}f}, one-sided "
            f"{p_text(overall['p'])})."
        )
        yield Paragraph(f"{text} {self._overall_note}".strip())
        yield from self._criteria(regions)
        # The region that the finding is about, and then others that the first step did not settle.
        doubtful = regions.index[regions["step"].isin(["interaction", "second"])]
        note = "Modifiers are ranked from the most favourable."
        note += " Adjusted intervals are by bootstrap." * bool(self.bootstrap)
        for n, region in enumerate(list(dict.fromkeys([self.region, *doubtful]))[:_MOST_FIGURES]):
            title = f"{region} before and after adjusting for each modifier"
            name = f"covariate_shift_{n + 1}" if n else ""
            yield Figure("covariate_shift", title, note, name, {"region": region})
        yield from (self._adjusted_table(), self._levels_table(), Paragraph(self.sentence()))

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
        adjusted = interval_text(best["ratio"], best["lower"], best["upper"], 2)
        if math.isnan(self.ratio):
            effects = row["effect"], row["rest_effect"], best["effect"]
            own, rest, adjusted = numbers(effects, self._places)
            start = f"its effect is {own} (the other regions' {rest} is too near zero for a ratio)"
        if self.step == "first":
            return f"{start}, which passes the first threshold of {self.first:g}"
        if math.isnan(self.interaction_p):
            return f"{start}, and there are too few patients to test whether modifiers act alike"
        if self.step == "interaction":
            return (
                f"{start}, and the modifiers act differently there ({p_text(self.interaction_p)})"
            )
        if math.isnan(best["effect"]):
            return f"{start}, and it lacks levels of every modifier, so none can be adjusted for"
        return (
            f"{start}, and {'' if self.consistent else 'at best '}"
            f"{adjusted.replace('(', '(95% interval ')} with their mix of {best['modifier']}, "
            f"against a threshold of {self.second:g}; the interaction test has "
            f"{p_text(row['interaction_p'])}"
        )

    def _criteria(self, table: pd.DataFrame) -> list[Table]:
        one_step = {
            "Region": list(table.index),
            "Patients": numbers(table["n"]),
            "Effect": numbers(table["effect"], self._places),
            "Effect in the rest": numbers(table["rest_effect"], self._places),
            "Ratio to overall": numbers(table["overall_ratio"], 2),
            "Met against overall": numbers(table["one_step_overall"]),
            "Ratio to the rest": numbers(table["ratio"], 2),
            "Met against the rest": numbers(table["one_step_rest"]),
        }
        two_steps = {
            "Region": list(table.index),
            "Best modifier": numbers(table["modifier"]),
            "Interaction p": probabilities(table["interaction_p"]),
            "Adjusted ratio": numbers(table["adjusted_ratio"], 2),
            "Met": numbers(table["consistent"]),
            "Decided by": [_STEPS.get(step, step) for step in table["step"]],
        }
        note = (
            "This is the criterion of Qing, Ren, Xu and Yu, for a trial that is significant "
            f"overall. A region passes step 1 if it keeps {self.first:.0%} of the other regions' "
            "benefit. It passes step 2 if the modifiers act alike there and in the rest, and it "
            f"keeps {self.second:.0%} once its patients are weighted to the others' mix of one "
            "modifier. The criterion uses point estimates and the most favourable modifier, so "
            "passing it does not establish consistency."
        )
        return [
            Table(f"One-step criteria: keeping {self.second:.0%} of the benefit", one_step),
            Table("The two-step criterion", two_steps, note, left=2),
        ]

    def _adjusted_table(self) -> Table:
        table, row, places = self._adjusted(self.region), self._row, self._places
        ratios = table[["ratio", "lower", "upper"]].to_numpy()
        effects = table[["effect", "effect_lower", "effect_upper"]].to_numpy()
        columns = {
            "Modifier": list(table["modifier"]),
            "Ratio (95% CI)": [interval_text(x, low, high, 2) for x, low, high in ratios],
            "Effect (95% CI)": [interval_text(x, low, high, places) for x, low, high in effects],
            "Largest weight": numbers(table["largest_weight"], 1),
            "Effective sample size": numbers(table["effective_n"], 0),
        }
        note = (
            f"With the learner ({self.learner}) but no weights, the ratio is "
            f"{numbers([row['unweighted_ratio']], 2)[0]}."
        )
        if not math.isnan(row["region_term"]):
            note += (
                " At equal levels of the modifiers, the effect differs from that in the rest by "
                f"{row['region_term']:.{places}f} (SE {row['region_term_se']:.{places}f}, "
                f"{p_text(row['region_term_p'])})."
            )
        return Table(f"{self.region} with the other regions' mix of each modifier", columns, note)

    def _levels_table(self) -> Table:
        table = self._tables["levels"][self._tables["levels"]["region"] == self.region]
        everyone = "all regions and both cohorts" if self._overall_note else "the whole trial"
        columns = {
            "Modifier": list(table["modifier"]),
            "Level": list(table["level"]),
            "Patients": numbers(table["n"]),
            "Share in the region": percentages(table["share"], 1),
            "Share in the rest": percentages(table["rest_share"], 1),
            "Weight": numbers(table["weight"], 2),
            f"Effect in {everyone}": numbers(table["trial_effect"], self._places),
        }
        return Table(f"The mix of patients in {self.region}", columns, left=2, detail=True)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    plain = table.astype(object).where(table.notna(), None)
    return [{str(key): value for key, value in row.items()} for row in plain.to_dict("records")]
