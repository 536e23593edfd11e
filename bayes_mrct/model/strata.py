"""The factors by which the randomisation was stratified."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates, Rows, limits
from bayes_mrct.errors import DataWarning, InputError, listing
from bayes_mrct.least_squares import independent_columns
from bayes_mrct.likelihoods import Design


@dataclass(frozen=True)
class Factor:
    """A column of categories: each row's code, and the levels."""

    name: str
    codes: Array
    levels: tuple[str, ...]
    is_region: bool = False

    def indicators(self) -> Array:
        """``(row, level)``, without the first level."""
        if len(self.levels) > limits.LEVELS:
            raise InputError(
                f"The stratification factor {self.name!r} has {len(self.levels):,} categories, and "
                f"the limit for this model is {limits.LEVELS}. Group them, or leave it out."
            )
        return (self.codes[:, None] == np.arange(1, len(self.levels))).astype(float)


@dataclass(frozen=True)
class Strata:
    """An endpoint's ``strata``, read from the rows.

    Attributes
    ----------
    covariates
        The endpoint's own covariates, by name.
    n_indicators
        How many columns the strata added at the end of the design's covariates.
    stratifies
        Whether the regional model stratifies by the factors, instead of adjusting for them.
    """

    factors: tuple[Factor, ...] = ()
    covariates: tuple[str, ...] = ()
    n_indicators: int = 0
    stratifies: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """All the factors, as the protocol's model uses them."""
        return tuple(factor.name for factor in self.factors)

    @property
    def inner(self) -> tuple[Factor, ...]:
        """The factors other than the region's own column, as the regional model uses them."""
        return tuple(factor for factor in self.factors if not factor.is_region)

    def of_protocol(self, design: Design) -> Array:
        """Each row's stratum in the protocol's analysis, numbered from 0."""
        return _crossed(np.zeros(len(design.region), np.intp), self.factors)

    def within_regions(self, design: Design) -> Array:
        """Each row's stratum within its region, numbered from 0 in the order of the regions."""
        return _crossed(design.region.astype(np.intp), self.inner)

    def protocol_design(self, design: Design, *, as_covariates: bool = True) -> Design:
        """The rows as one region, with the covariates and, ``as_covariates``, the strata too."""
        x = design.covariates[:, : design.covariates.shape[1] - self.n_indicators]
        one_region = np.zeros(len(x), np.intp)
        if self.factors:
            if as_covariates:
                x = np.column_stack([x, *(factor.indicators() for factor in self.factors)])
            x = x[
                :, independent_columns(x, one_region if as_covariates else self.of_protocol(design))
            ]
        return Design(1, one_region, design.treated, x - x.mean(axis=0))

    def protocol_account(self, model: str, *, as_covariates: bool = True) -> str:
        """The protocol's analysis in a sentence, given its model's name."""
        terms = dict.fromkeys(self.covariates + self.names if as_covariates else self.covariates)
        text = model
        if terms:
            text += f", adjusted for {listing(terms, most=20)}"
        if self.factors and not as_covariates:
            text += f", stratified by {listing(self.names, most=20)}"
        if any(factor.is_region for factor in self.factors):
            return f"{text}. It has one treatment effect."
        return f"{text}. It has one treatment effect and no term for region."


def read_factors(rows: Rows, names: Sequence[str], region: str) -> tuple[Factor, ...]:
    """The columns ``names``; ``region`` is the trial's column of regions."""
    spelled = [rows.resolve(name) for name in names]
    if twice := [name for name in spelled if spelled.count(name) > 1]:
        raise InputError(f"`strata` names {twice[0]!r} twice. Name it once.")
    return tuple(
        Factor(name, *rows.column(name, keep_na=True).labels(), is_region=True)
        if column == rows.resolve(region)
        else Factor(name, *rows.labels(name))
        for name, column in zip(names, spelled, strict=True)
    )


def with_indicators(
    covariates: Covariates, factors: Sequence[Factor], design: Design, centred: bool
) -> Covariates:
    """The covariates, followed by those levels of the factors that they and the regions lack.

    A factor may well repeat the regions in part, as sites within regions do.
    """
    names = [f"{factor.name}[{level}]" for factor in factors for level in factor.levels[1:]]
    sources = [factor.name for factor in factors for _ in factor.levels[1:]]
    n_stated = len(covariates.names)
    columns = np.column_stack([covariates.matrix, *(factor.indicators() for factor in factors)])
    kept = independent_columns(columns, design.region)
    within_arms = independent_columns(columns[:, kept], design.cell)
    if lost := np.delete(kept, within_arms).tolist():
        raise InputError(
            f"The stratum {names[lost[0] - n_stated]} coincides with an arm of a region, so its "
            "effect cannot be told from the treatment's. Join it with another stratum."
        )
    added = columns[:, kept[n_stated:]]
    levels = kept[n_stated:] - n_stated
    return Covariates(
        np.column_stack([covariates.matrix, added - centred * added.mean(axis=0)]),
        (*covariates.names, *(names[level] for level in levels)),
        (*covariates.sources, *(sources[level] for level in levels)),
        np.r_[covariates.means, added.mean(axis=0)],
        np.r_[covariates.sds, added.std(axis=0, ddof=1)],
        np.r_[covariates.is_dummy, np.ones(added.shape[1], bool)],
    )


def check_arms(strata: Strata, rows: Rows, design: Design) -> None:
    """Report the strata that have one arm only, and refuse strata that all do."""
    factors = strata.factors
    codes = strata.of_protocol(design)
    if strata.stratifies and strata.inner:
        factors = (Factor("region", design.region, rows.regions), *strata.inner)
        codes = strata.within_regions(design)
    sizes = np.bincount(2 * codes + design.treated, minlength=2 * codes.max() + 2).reshape(-1, 2)
    lone = sizes.min(axis=1) == 0
    if lone.all():
        raise InputError(
            f"{rows.source}: no stratum of {listing(strata.names)} has both arms, so the arms "
            "cannot be compared. `strata` takes the categories that stratified the randomisation."
        )
    if lone.any():
        first = np.unique(codes, return_index=True)[1][lone]
        names = (" with ".join(f"{x.name} {x.levels[x.codes[i]]}" for x in factors) for i in first)
        rows.warnings.append(
            DataWarning(
                f"There is one arm only in {lone.sum():,} of the {len(lone):,} strata, with "
                f"{sizes[lone].sum():,} rows: {listing(names, most=6)}. They are kept, but a "
                "stratum with one arm gives no comparison of its own. Consider joining small "
                "strata."
            )
        )


def _crossed(codes: Array, factors: Sequence[Factor]) -> Array:
    for factor in factors:
        codes = codes * len(factor.levels) + factor.codes
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    return codes
