"""The column and the priors of an ordinal outcome."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_mrct.arguments import check_column
from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, Trial, cells
from bayes_mrct.endpoints.ordinal.likelihood import (
    OrdinalPriors,
    centring_weights,
    crude_cuts,
)
from bayes_mrct.endpoints.ordinal.model import PROPORTIONAL_ODDS, OrdinalData, OrdinalModel
from bayes_mrct.errors import InputError, listing
from bayes_mrct.model.regression import Regression, plain_values
from bayes_mrct.model.small_regions import odds_ratio_warnings
from bayes_mrct.priors import Normal, Prior
from bayes_mrct.priors.rules import INTERCEPT_SD, Resolver

_MOST_LEVELS = 30
#: The default prior SD of the logarithm of a gap between cut points, about the crude gap.
_GAP_SD = 1.5


@dataclass(frozen=True)
class Ordinal(Regression):
    """An outcome with ordered levels, whose effect is the odds ratio of a higher level.

    The cut points are common to all regions, and each region has a shift of its own. A fit checks
    that the odds are proportional, and its table ``"cumulative_odds"`` has the observed odds ratio
    at each cut point.

    Parameters
    ----------
    outcome
        The column of levels, with one patient a row.
    levels
        The levels from low to high. Numbers need none, and are then taken in their own order.
    better
        ``"higher"`` if the higher levels are the good ones, or ``"lower"``; required.
    covariates, categorical, center, strata, equivalence
        As for :class:`Continuous`.
    noninferiority
        The non-inferiority margin, as an odds ratio.

    References
    ----------
    McCullagh (1980), "Regression models for ordinal data", *JRSS B* 42, 109-142. The check is that
    of Brant (1990), *Biometrics* 46, 1171-1178.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trials = mrct.simulation.OrdinalTrials(
    ...     sizes=[3000, 2000], control_shares=[0.3, 0.4, 0.3], ratios=2, better="higher"
    ... )
    >>> fit = mrct.fit(trials.draw(seed=1)[0], mrct.Ordinal("outcome", better="higher"))
    >>> print(f"Odds ratio {fit.summary().loc['Overall', 'estimate']:.0f}")
    Odds ratio 2
    """

    outcome: str
    _: KW_ONLY
    levels: Sequence[Any] | None = None

    _measure = "odds_ratio"

    def __post_init__(self) -> None:
        check_column("outcome", self.outcome)
        object.__setattr__(self, "levels", plain_values(self.levels))
        if self.levels is not None:
            names = [cells.fold(cells.label(level)) for level in self.levels]
            if len(set(names)) < max(len(names), 3):
                raise InputError(
                    "levels must list three or more different values, from low to high; got "
                    f"{list(self.levels)}. For two levels, use a binary endpoint."
                )
        super().__post_init__()

    def _model(self, trial: Trial, prior: Prior) -> OrdinalModel:
        prior._refuse_others(("intercept", "covariate", "gap"), "ordinal")
        resolver = Resolver(prior)
        reading = self._read(trial, [self.outcome], anchored=not resolver.states_intercept)
        level, names, unused = self._levels(reading.rows)
        design = reading.design
        sizes = design.totals()
        cuts = crude_cuts(np.bincount(level))
        median = np.abs(cuts).argmin()
        reading.rows.warnings += odds_ratio_warnings(sizes, design.totals(level > median))
        # A stated prior needs an intercept whose meaning does not depend on the data.
        centre = centring_weights(cuts) if reading.anchored else np.full(len(cuts), 1 / len(cuts))
        priors = OrdinalPriors(
            effect=resolver.effect("odds_ratio"),
            intercept=resolver.intercept(Normal(float(-cuts @ centre), INTERCEPT_SD)),
            covariates=tuple(resolver.covariates(reading.covariates)),
            gaps=tuple(
                resolver.normal(f"log gap at {name}", prior.gap, Normal(float(gap), _GAP_SD))
                for name, gap in zip(names[1:-1], np.log(np.diff(cuts)), strict=True)
            ),
            centre=centre,
            anchor=reading.anchor(sizes),
        )
        empty = f"; no patient is at {listing(unused)}" if unused else ""
        return reading.model(
            PROPORTIONAL_ODDS,
            OrdinalData(**reading.patient_data, name=self.outcome, level=level, names=names),
            priors,
            text=f"Proportional odds model for a higher level of {self.outcome} "
            f"({' < '.join(names)}{empty}), with common cut points and a shift for each region",
            resolver=resolver,
            dims={"intercept": ("region",), "cut_point": ("cut",)},
            coords={"cut": [f"above {name}" for name in names[:-1]]},
        )

    def _levels(self, rows: Rows) -> tuple[Array, tuple[str, ...], list[str]]:
        """Each row's place among the levels that occur, their names, and those of the others."""
        column = rows.column(self.outcome)
        stated = list(self.levels or ())
        if self.levels is None:
            try:
                values = rows.numeric(self.outcome)
            except InputError as error:
                raise InputError(
                    f"{error} If the levels are words, list them from low to high in `levels`."
                ) from None
            numbers, level = np.unique(values, return_inverse=True)
            names = tuple(map(cells.label, numbers.tolist()))
            unused = []
        else:
            codes, present = rows.labels(self.outcome)
            places = [column.find(value, present) for value in stated]
            order = list(dict.fromkeys(place for place in places if place is not None))
            rank = np.full(len(present), -1)
            rank[order] = np.arange(len(order))
            level = rank[codes]
            names = tuple(present[place] for place in order)
            remedy = "Add them to `levels` in their order, or leave these rows out with `where`."
            column.refuse(level < 0, "values that are not in `levels`", remedy)
            unused = [cells.label(x) for x, at in zip(stated, places, strict=True) if at is None]
        if len(names) < 3:
            raise InputError(
                f"{column.title} holds only {listing(names)}, and an ordinal endpoint needs three "
                "or more levels. For two levels, use a binary endpoint."
            )
        if len(names) > _MOST_LEVELS:
            raise InputError(
                f"{column.title} has {len(names):,} levels, and the limit is {_MOST_LEVELS}. Group "
                "them, or use a continuous endpoint."
            )
        return level, names, unused
