"""Each comparator, run on a model and put into tables and words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.analyses.comparators import summary
from bayes_mrct.analyses.comparators.hierarchical import Options, Posterior, Specification
from bayes_mrct.analyses.comparators.mhlw import mhlw_finding
from bayes_mrct.analyses.comparators.result import Finding
from bayes_mrct.analyses.comparators.trees import (
    fixed_source,
    hierarchical_source,
    joined_source,
)
from bayes_mrct.arrays import Array
from bayes_mrct.display import Block, Paragraph, Table
from bayes_mrct.errors import DataWarning, InputError, MrctWarning, Unsupported, listing
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.mhlw import Mhlw
from bayes_mrct.fitting.analysis import in_main_cohort
from bayes_mrct.fitting.consistency import assess
from bayes_mrct.fitting.datatree import Source
from bayes_mrct.fitting.extension import joined, of_main_cohort
from bayes_mrct.fitting.state import State
from bayes_mrct.fitting.summaries import benefit_columns
from bayes_mrct.fitting.wording import probability_columns
from bayes_mrct.inference import Settings
from bayes_mrct.model.contract import Model
from bayes_mrct.tables import intervals, numbers, probabilities

_WEIGHTED_MEAN = (
    "For retention in the hierarchical model, the overall effect is the weighted mean of the "
    "regional effects. That is more precise than the mean about which those effects vary."
)


@dataclass(frozen=True)
class Comparators:
    """A method of this class for each comparator. They add their warnings to ``warnings``."""

    state: State
    options: Options
    settings: Settings
    margin: float | None
    retention: float
    warnings: list[MrctWarning]

    @cached_property
    def main(self) -> "Comparators | None":
        """The same methods for the main cohort, if the trial has an extension."""
        state = self.state.main
        return None if state is None else replace(self, state=state, warnings=[])

    @cached_property
    def specification(self) -> Specification:
        """The hierarchical model, with the default priors of this cohort."""
        return Specification.of(self.state.model, self.options)

    def find(self, name: str) -> Finding:
        """What a method finds. With an extension, its overall effect is the main cohort's."""
        if name == "primary":
            return (self.main or self).primary()
        found: Finding = getattr(self, name)()
        if self.main is None or found.effects is None:
            return found
        with in_main_cohort():
            main = self.main.find(name)
        source = found.source
        if source is not None and main.source is not None:
            source = partial(joined_source, source, main.source)
        return replace(found, effects=joined(found.effects, main.effects), source=source)

    @cached_property
    def estimates(self) -> FixedEffects:
        """The fixed effects, on which the other methods build."""
        found = self.state.model.classical.fixed_effects
        if np.isnan(found.effects.estimate).all():
            raise InputError("No effect can be estimated without borrowing or a prior.")
        unseen = np.isnan(found.regions[0])
        if unseen.any():
            names = np.array(self.state.description.regions)[unseen]
            self.warnings.append(
                DataWarning(
                    f"There is no estimate for {listing(names)} alone, as when an arm has no "
                    "patients or no events. Methods that start from the regions' estimates leave "
                    "these data out, which can bias them; the model average uses all the data."
                )
            )
        return found

    @property
    def unseen(self) -> Array | None:
        """The regions with no estimate of their own, unless the fixed effects failed."""
        try:
            return np.isnan(self.estimates.regions[0])
        except Exception:  # The methods that need them report why.
            return None

    def bma(self) -> Finding:
        account = "The average over partitions; overall, the weighted mean of the regional effects."
        return Finding(
            account, self.state.marginals, self.unseen, source=partial(Source.of, self.state)
        )

    def primary(self) -> Finding:
        classical = self.state.model.classical
        if classical.protocol is None:
            raise Unsupported("The method 'primary' is not available for this endpoint. Remove it.")
        found = classical.primary()
        if np.isnan(found.estimate):
            raise InputError("The effect has no finite estimate, as when an arm has no events.")
        return Finding(found.account, found)

    def fixed(self) -> Finding:
        found = self.estimates
        spread = summary.heterogeneity(*found.regions)
        rows: dict[str, tuple[Any, Any, Any]] = {
            f"Interaction ({found.test})": (found.statistic, found.df, found.p_value),
            "Cochran's Q": (spread.q, spread.df, spread.q_p),
            "I² (%)": (100 * spread.i_squared, np.nan, np.nan),
            "Gail-Simon": (spread.gail_simon, np.nan, spread.gail_simon_p),
        }
        table = pd.DataFrame(
            [(name, *map(float, values)) for name, values in rows.items()],
            columns=["test", "statistic", "df", "p_value"],
        )
        section = {
            "interaction": {"test": found.test, **_test(found.statistic, found.df, found.p_value)},
            "cochran_q": _test(spread.q, spread.df, spread.q_p),
            "i_squared": spread.i_squared,
            "gail_simon": {"statistic": spread.gail_simon, "p_value": spread.gail_simon_p},
        }
        columns = {
            "Test": table["test"],
            "Statistic": numbers(table["statistic"], 2),
            "Degrees of freedom": numbers(table["df"], 0),
            "p": probabilities(table["p_value"]),
        }
        note = (
            "These tests have little power, so a large p-value is no evidence of consistency. "
            "Gail and Simon's test is for effects in opposite directions."
        )
        shown = Table("Heterogeneity", columns, note)
        account = self.state.model.classical.method
        tables, source = {"heterogeneity": table}, partial(fixed_source, self.state, found)
        return Finding(account, found.effects, None, tables, section, [shown], source)

    def exponential(self) -> Finding:
        account = (
            "Constant hazards, which Bean calls a Cox model: one for each region or, overall, one "
            "for the whole trial."
        )
        batch = exponential_effects([self.state.model]).effects
        return Finding(account, summary.Estimated(batch.estimate[0], batch.se[0]))

    def crem(self) -> Finding:
        estimate, se = self._regions(least=2)
        between = float(summary.heterogeneity(estimate, se).between_sd)
        account = (
            "Continuous random effects, by DerSimonian and Laird's moments (SD between regions "
            f"{between:.3g}). It takes that SD as known, so with few regions its intervals are "
            "too narrow."
        )
        return Finding(account, summary.crem(estimate, se), section={"between_sd": between})

    def drem(self) -> Finding:
        sizes = self.state.description.sizes
        if sizes is None:
            raise InputError("It needs each region's number of patients, which is not known.")
        account = (
            "Discrete random effects: the regions keep their own estimates; overall, their mean "
            "weighted by sizes that count as random."
        )
        return Finding(account, summary.drem(*self._regions(least=1), np.array(sizes)))

    def quan(self) -> Finding:
        shrunk = summary.quan(*self._regions(2), self.state.shares, self.estimates.covariance)
        account = (
            "Every region is shrunk by one factor toward the weighted mean. The intervals ignore "
            "the bias of that, and can cover far less than 95% for a small region that differs."
        )
        return Finding(account, shrunk)

    def mhlw(self) -> Finding:
        self._regions(least=0)
        criteria = Mhlw(self.state.fixed, self.state.description.scale, self.retention)
        return mhlw_finding(criteria, self.state.description.regions)

    @cached_property
    def hierarchy(self) -> Posterior:
        """The hierarchical model's posterior."""
        if not self.specification.on_patients:
            self._regions(least=1)
        return self.specification.solve(self.hierarchy_estimates, self.settings)

    def hierarchical(self) -> Finding:
        chosen = self.specification
        scale = self.state.description.scale
        found = self.hierarchy
        self.warnings.extend(found.warnings)
        new = found.new_region
        limits = new.interval()[:, 0]
        benefit = {name: p[0] for name, p in benefit_columns(new, scale).items()}
        predicted = scale.report(np.r_[new.mean(), limits])
        names = ["estimate", "lower", "upper"]
        table = pd.DataFrame(
            [
                {"quantity": "New region", **dict(zip(names, predicted, strict=True)), **benefit},
                {
                    "quantity": "SD between regions",
                    **dict(zip(names, found.between_sd, strict=True)),
                },
            ]
        )
        tables, consistency, blocks = self._consistency(found)
        section = {
            "priors": chosen.priors,
            "data": "patients" if chosen.on_patients else "estimates",
            "method": "nuts" if chosen.by_nuts else "quadrature",
            "diagnostics": found.diagnostics,
            "between_sd": dict(zip(("median", "lower", "upper"), found.between_sd, strict=True)),
            "mean_precision": found.mean_precision,
            "new_region": {"mean": new.mean()[0], "lower": limits[0], "upper": limits[1]} | benefit,
            "consistency": consistency,
        }
        priors = "; ".join(f"{name} {text.split(';')[0]}" for name, text in chosen.priors.items())
        account = (
            "Regional effects are normal about a mean, which is the overall effect. Fitted to the "
            f"{'patients' if chosen.on_patients else 'regional estimates'} by {found.route}. "
            f"Priors: {priors}."
        )
        if self.main is not None:
            account += " The main cohort, which gives the overall effect, has defaults of its own."
        if not chosen.on_patients and np.any(self.unseen):
            account += " A region with no estimate gets the prediction for a new region."
        spread = "SD between regions" + ", on the log scale" * scale.is_ratio
        columns = {
            "Quantity": ["Effect in a new region", spread],
            "Estimate (95% CrI)": intervals(table, None),
            **probability_columns(table),
        }
        note = "With few regions, the SD between them depends heavily on its prior."
        blocks.insert(0, Table("Spread between regions in the hierarchical model", columns, note))
        tables = {"hierarchical": table, **tables}
        source = partial(hierarchical_source, self.state, chosen, found.sample)
        return Finding(account, found.marginals, self.unseen, tables, section, blocks, source)

    @property
    def hierarchy_estimates(self) -> FixedEffects | None:
        """What the hierarchical model is fitted to, unless that is the patients."""
        return None if self.specification.on_patients else self.estimates

    def _consistency(self, found: Posterior) -> tuple[dict[str, pd.DataFrame], dict, list[Block]]:
        """The model average's measures, without the global one, which is about partitions."""
        apart = replace(
            self.state.average,
            labels=found.effects.labels[:1],
            probability=np.ones(1),
            effects=found.effects,
        )
        overall = None
        if (main := self.main) is not None:
            overall = main.hierarchy.effects.project(main.state.shares[None])
            self.warnings.extend(of_main_cohort(main.hierarchy.warnings))
        state = replace(self.state, average=apart, overall=overall)
        measures = assess(state, self.margin, 0.5, self.retention, "joint")
        section = measures.to_dict()
        for key in ("global", "threshold", "local_method"):
            del section[key]
        tables = {"hierarchical_consistency": measures.table().reset_index()}
        if measures.pairwise is not None:
            tables["hierarchical_pairwise"] = measures.pairwise
        blocks = replace(measures, global_=None)._blocks(", in the hierarchical model")
        if not measures._no_retention:
            blocks.append(Paragraph(_WEIGHTED_MEAN))
        return tables, section, blocks

    def _regions(self, least: int) -> tuple[Array, Array]:
        estimate, se = self.estimates.regions
        if np.count_nonzero(~np.isnan(estimate)) < least:
            raise InputError(f"It needs at least {least} of the regions' own estimates.")
        return estimate, se


def exponential_effects(models: Sequence[Model]) -> FixedEffects:
    """Hazard ratios under constant hazards, for each of one or more trials' models."""
    if (estimator := models[0].family.exponential) is None:
        raise models[0].description.refusal(
            "The method 'exponential'",
            "The method 'exponential' is for the hazard ratio of times to an event. Remove it.",
        )
    return estimator([model.data for model in models])


def _test(statistic: Array, df: Array, p_value: Array) -> dict[str, Array]:
    return {"statistic": statistic, "df": df, "p_value": p_value}
