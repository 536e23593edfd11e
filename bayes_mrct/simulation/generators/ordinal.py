"""The generator of trials with an ordinal outcome."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayes_mrct.arguments import as_tuple, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.ordinal.endpoint import Ordinal
from bayes_mrct.endpoints.ordinal.likelihood import crude_cuts
from bayes_mrct.endpoints.ordinal.model import PROPORTIONAL_ODDS, OrdinalModel
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods import Design
from bayes_mrct.numerics import increasing_root
from bayes_mrct.simulation.generators.base import ByRegion, Fitted, Patients, Trials


@dataclass(frozen=True, kw_only=True)
class OrdinalTrials(Trials, name="ordinal", endpoint=Ordinal, family=PROPORTIONAL_ODDS):
    """A generator of trials whose outcome, at levels 1, 2 and so on, has proportional odds.

    The common arguments are those of :class:`ContinuousTrials`.

    Parameters
    ----------
    control_shares
        The share of the control arm at each level, from low to high, in a region with no shift.
    shifts
        What each region adds to the log odds of a higher level, in both arms.

    Examples
    --------
    >>> trials = OrdinalTrials(sizes=[4000, 2000], control_shares=[0.2, 0.5, 0.3], better="higher")
    >>> trial, endpoint = trials.draw(seed=1)
    >>> trial.data["outcome"].value_counts(normalize=True).sort_index().round(1).tolist()
    [0.2, 0.5, 0.3]
    """

    control_shares: Sequence[float]
    shifts: ByRegion = 0.0

    _measure = "odds_ratio"

    def __post_init__(self) -> None:
        super().__post_init__()
        given = as_tuple(self.control_shares)
        shares = tuple(check_number("Each of control_shares", x, 0, 1) for x in given)
        if len(shares) < 3 or abs(sum(shares) - 1) > 0.011:
            raise InputError(
                "control_shares must give the shares of three or more levels, which add up to 1; "
                f"got {list(shares)}."
            )
        self._set("control_shares", shares)
        self._check_by_region("shifts", above=-20, below=20)

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        latent = rng.logistic(self._by_patient(self.shifts) + shift + effect)
        cuts = crude_cuts(np.array(self.control_shares))
        return Patients(design, {"outcome": 1 + np.searchsorted(cuts, latent)})

    def _endpoint(self, patients: Patients) -> Ordinal:
        return Ordinal("outcome", **self._endpoint_arguments)

    @classmethod
    def _from_fit(cls, fit: Fitted, model: OrdinalModel) -> Self:
        """The trial expects its patients at each level, and each region about its mean level."""
        counts = model.data.counts_by_level
        sizes, overall = counts.sum(axis=2), counts.sum(axis=(0, 1))
        above = overall.sum() - np.cumsum(overall)[:-1]
        steps = counts.sum(axis=1) @ np.arange(len(overall))
        steps = np.clip(steps, 0.5, len(above) * sizes.sum(axis=1) - 0.5)
        cuts, shifts = crude_cuts(overall), np.zeros(len(sizes))

        def expected(cuts: Array, shifts: Array, axes: tuple[int, int]) -> Array:
            linear = shifts[:, None] + fit.effects[:, None] * [0, 1]
            p = special.expit(linear[..., None] - cuts)
            return np.array([(sizes[..., None] * x).sum(axis=axes) for x in (p, p * (1 - p))])

        def by_region(x: Array) -> tuple[Array, Array]:
            value, slope = expected(cuts, x, (1, 2))
            return value - steps, slope

        def by_cut(x: Array) -> tuple[Array, Array]:
            value, slope = expected(x, shifts, (0, 1))
            return above - value, slope

        for _ in range(10):
            shifts = increasing_root(by_region, shifts, 0 * shifts - 15, 0 * shifts + 15, 1e-10)
            cuts = increasing_root(by_cut, cuts, cuts - 40, cuts + 40, 1e-10)
        middle = np.average(shifts, weights=sizes.sum(axis=1))
        shares = np.diff(np.r_[0, special.expit(cuts - middle), 1])
        shifts -= middle
        return cls(**fit.arguments(sizes), control_shares=shares.tolist(), shifts=shifts.tolist())
