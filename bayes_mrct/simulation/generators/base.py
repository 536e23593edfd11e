"""What every generator of trials has: regions, arms, covariates and true effects."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_mrct.arguments import (
    as_tuple,
    check_choice,
    check_column,
    check_flag,
    check_integer,
    check_keys,
    check_number,
    check_numbers,
    from_table,
)
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.errors import InputError
from bayes_mrct.inference import Variables
from bayes_mrct.inference.average import DEFAULT_SEED, Weights
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.contract import Family
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.model.records import Description
from bayes_mrct.posterior import EffectScale
from bayes_mrct.simulation.generators.batching import Batching

#: One number for all regions, or one for each.
ByRegion = float | Sequence[float]
#: The generators by their ``type`` in a study file. Each enters itself when it is defined.
GENERATORS: dict[str, type["Trials"]] = {}
_MOST_PATIENTS = 10_000_000


@dataclass(frozen=True)
class Covariate:
    """A baseline covariate of simulated patients.

    Parameters
    ----------
    name
        The name of its column.
    type
        ``"normal"``, or ``"binary"``, whose ``mean`` is the probability of a one.
    mean
        One number, or one for each region.
    sd
        For a normal covariate.
    effect
        What one unit adds to the outcome, the log odds, the log rate or the log hazard.
    modifier
        What one unit adds to the treatment effect.
    adjust
        Whether the analyses adjust for it.

    Examples
    --------
    The second region's patients are older, and so they benefit more.

    >>> from bayes_mrct.simulation import ContinuousTrials
    >>> age = Covariate("age", mean=[0, 2], modifier=0.25)
    >>> trials = ContinuousTrials(sizes=[9, 9], effects=1, sd=2, covariates=[age], better="higher")
    >>> trials.true_effects
    (1.0, 1.5)
    """

    name: str
    _: KW_ONLY
    type: str = "normal"
    mean: ByRegion = 0.0
    sd: float = 1.0
    effect: float = 0.0
    modifier: float = 0.0
    adjust: bool = True

    def __post_init__(self) -> None:
        check_column("A covariate's name", self.name)
        check_choice("A covariate's type", self.type, ("normal", "binary"))
        limits = {"above": 0.0, "below": 1.0} if self.type == "binary" else {}
        object.__setattr__(self, "mean", check_numbers("mean", self.mean, None, **limits))
        object.__setattr__(self, "sd", check_number("sd", self.sd, above=0))
        for name in ("effect", "modifier"):
            object.__setattr__(self, name, check_number(name, getattr(self, name)))
        check_flag("adjust", self.adjust)


@dataclass(frozen=True)
class Patients:
    """One simulated trial as arrays: all its covariates, its outcomes by column, any visits."""

    design: Design
    outcomes: dict[str, Array]
    visits: dict[str, Array] | None = None


@dataclass(frozen=True)
class Fitted:
    """What a generator may take from any fit. ``effects`` are the regions' posterior means."""

    endpoint: Any
    description: Description
    effects: Array
    draws: Variables

    def arguments(self, sizes: Array) -> dict[str, Any]:
        """Return the arguments that all generators share, given the patients by region and arm."""
        arms, scale = np.maximum(sizes, 0.5), self.description.scale
        return {
            "sizes": self.description.sizes,
            "regions": self.description.regions,
            "allocation": arms[:, 1] / arms[:, 0],
            "effects": self.effects,
            "better": scale.better,
            "noninferiority": scale.noninferiority,
            "equivalence": scale.equivalence,
        }


@dataclass(frozen=True)
class Imitated:
    """What a study must know of the fit that a generator imitates, beyond its arguments.

    Attributes
    ----------
    warnings
        What the generator could not take from the fit.
    """

    weights: Weights = "patients"
    has_stated_prior: bool = False
    warnings: tuple[str, ...] = ()
    regions: tuple[str, ...] = ()

    def weights_for(self, regions: Sequence[str]) -> Weights:
        """The weights of a generator whose regions may since have been given other names."""
        weights = self.weights
        if isinstance(weights, str) or set(regions) == set(self.regions):
            return weights
        if len(regions) != len(self.regions):
            raise InputError(
                f"These trials imitate a fit with weights for {len(self.regions)} regions, but "
                f"they have {len(regions)}. State `weights` in `inference`."
            )
        return {new: weights[old] for new, old in zip(regions, self.regions, strict=True)}


@dataclass(frozen=True, kw_only=True)
class Trials(ABC):
    """A generator of trials. :class:`ContinuousTrials` documents the common arguments.

    Each generator's class statement gives its ``name`` in a study file, the class of its
    ``endpoint``, and its model's ``family``, of which there may be several. It can imitate a fit
    that has those and its ``_measure``. No covariate may take the name of one of its ``_columns``.

    Checkpoints hash a generator's class name, and the names and order of its fields.
    """

    sizes: Sequence[int]
    effects: ByRegion | None = None
    ratios: ByRegion | None = None
    regions: Sequence[str] | None = None
    allocation: ByRegion = 1.0
    covariates: Sequence[Covariate] = ()
    better: str | None = None
    noninferiority: float | None = None
    equivalence: float | None = None
    #: ``trials_like`` sets this. It is a field only so that a changed copy keeps it.
    _imitated: Imitated = field(default=Imitated(), repr=False, compare=False)

    _analysis: ClassVar[tuple[type[Endpoint], tuple[Family, ...]]]
    _measure: ClassVar[str]
    _columns: ClassVar[tuple[str, ...]] = ("outcome",)
    _has_marker: ClassVar[bool] = False

    def __init_subclass__(cls, name: str = "", endpoint: Any = None, family: Any = None) -> None:
        if not name:
            return
        GENERATORS[name] = cls
        cls._analysis = (endpoint, as_tuple(family))
        # These depend on the model, so inheriting them would give another model's answers.
        for member in ("_batching", "_from_fit"):
            if member not in vars(cls):
                setattr(cls, member, vars(Trials)[member])

    def __post_init__(self) -> None:
        sizes = tuple(check_integer("Each of sizes", size, 2) for size in as_tuple(self.sizes))
        if len(sizes) < 2 or sum(sizes) > _MOST_PATIENTS:
            raise InputError(
                f"sizes must give the patients of two or more regions, and at most "
                f"{_MOST_PATIENTS:,} in all; got {list(sizes)}."
            )
        self._set("sizes", sizes)
        if self.regions is not None:
            self._set("regions", as_tuple(self.regions))
            names = {name for name in self.regions if isinstance(name, str) and name.strip()}
            if not len(names) == len(self.regions) == len(sizes):
                raise InputError(f"regions must be {len(sizes)} different names, as sizes has.")
        self._check_by_region("allocation", above=0)
        self._check_effects()
        self._check_covariates()

    def draw(self, seed: int = DEFAULT_SEED, replicate: int = 0) -> tuple[Trial, Endpoint]:
        """Return one trial and its endpoint, ready for ``fit``.

        It is the same trial that :func:`simulate` analyses as that replicate under that seed.
        """
        check_integer("seed", seed, 0)
        check_integer("replicate", replicate, 0)
        patients = self._patients(seed, replicate)
        trial = Trial(self._table(patients), "region", "arm", "control", id="id")
        return trial, self._endpoint(patients)

    @cached_property
    def true_effects(self) -> tuple[float, ...]:
        """Each region's effect on the model's scale, at the region's mean covariates."""
        return tuple((self._effects + self._modification(self._covariate_means)).tolist())

    def __getstate__(self) -> dict[str, Any]:
        """Workers get the arguments, and not the arrays that were cached from them."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @abstractmethod
    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        """Draw outcomes, given what covariates and treatment add to each linear predictor."""

    @abstractmethod
    def _endpoint(self, patients: Patients) -> Endpoint:
        """The endpoint that reads the patients' table."""

    @classmethod
    def _from_fit(cls, fit: Fitted, model: Any) -> Self:
        """Return a generator whose trials resemble the one that ``model`` was fitted to."""
        raise InputError(
            f"{cls.__name__} cannot take its arguments from a fit. Give them to it directly."
        )

    def _table(self, patients: Patients) -> pd.DataFrame:
        """Return the trial's table, which has one row for each patient."""
        design = patients.design
        columns = {
            "id": np.arange(1, len(design.region) + 1),
            "region": pd.Categorical.from_codes(design.region, pd.Index(self._names)),
            "arm": pd.Categorical.from_codes(design.cell % 2, pd.Index(["control", "treated"])),
            **{one.name: x for one, x in zip(self.covariates, design.covariates.T, strict=True)},
        }
        return pd.DataFrame(columns | patients.outcomes)

    def _without_marker(self, endpoint: Endpoint) -> Endpoint:
        """The endpoint that the comparators get."""
        return endpoint

    @property
    def _batching(self) -> Batching | None:
        """What lets many trials be solved at once; None if each must go through ``fit``."""
        return None

    def _anchor(self, anchored: bool) -> Array:
        """Where each region's baseline prior applies, as the endpoint would have it."""
        return anchored * self._arm_sizes[:, 1] / self.sizes

    @property
    def _takes_ratios(self) -> bool:
        """Whether the effects that are given are the logarithms of ratios."""
        return self._scale.is_ratio

    @property
    def _adjusted(self) -> list[str]:
        return [one.name for one in self.covariates if one.adjust]

    def _patients(self, seed: int, replicate: int) -> Patients:
        rng, design = np.random.default_rng([seed, replicate]), self._design
        if not self.covariates:
            return self._outcomes(rng, design, 0.0, self._patient_effects)
        values = self._covariates(rng)
        shift = values @ [one.effect for one in self.covariates]
        effect = self._patient_effects + design.treated * self._modification(values)
        return self._outcomes(rng, replace(design, covariates=values), shift, effect)

    def _covariates(self, rng: np.random.Generator) -> Array:
        values = self._covariate_means[self._design.region]
        for one, column in zip(self.covariates, values.T, strict=True):
            if one.type == "binary":
                column[:] = rng.random(len(column)) < column
            else:
                column += one.sd * rng.standard_normal(len(column))
        return values

    def _modification(self, values: Array) -> Array:
        return values @ np.array([one.modifier for one in self.covariates])

    def _changed(self, where: str, changes: Mapping[str, Any]) -> Self:
        """The generator with some arguments replaced; new effects replace old ratios too."""
        check_keys(where, changes, [part.name for part in fields(self) if part.compare])
        if "effects" in changes or "ratios" in changes:
            changes = {"effects": None, "ratios": None, **changes}
        try:
            return replace(self, **changes)
        except InputError as error:
            raise InputError(f"In {where}: {error}") from None

    @property
    def _endpoint_arguments(self) -> dict[str, Any]:
        return {
            "better": self.better,
            "covariates": self._adjusted,
            "noninferiority": self.noninferiority,
            "equivalence": self.equivalence,
        }

    @property
    def _scale(self) -> EffectScale:
        return EffectScale(self._measure, self.better or "", self.noninferiority, self.equivalence)

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self.regions or (f"Region {i + 1}" for i in range(len(self.sizes))))

    @cached_property
    def _shares(self) -> Array:
        return np.array(self.sizes) / sum(self.sizes)

    @cached_property
    def _arm_sizes(self) -> Array:
        sizes, odds = np.array(self.sizes), np.asarray(self.allocation)
        treated = np.clip(np.round(sizes * odds / (1 + odds)), 1, sizes - 1).astype(int)
        return np.column_stack([sizes - treated, treated])

    @cached_property
    def _design(self) -> Design:
        cell = np.repeat(np.arange(self._arm_sizes.size), self._arm_sizes.ravel())
        return Design(len(self.sizes), cell // 2, cell % 2 == 1, np.empty((len(cell), 0)))

    @property
    def _effects(self) -> Array:
        given = self.effects if self.ratios is None else np.log(self.ratios)
        return np.zeros(len(self.sizes)) + (0.0 if given is None else given)

    @cached_property
    def _patient_effects(self) -> Array:
        return self._effects[self._design.region] * self._design.treated

    @cached_property
    def _covariate_means(self) -> Array:
        means = np.empty((len(self.sizes), len(self.covariates)))
        for place, one in enumerate(self.covariates):
            means[:, place] = one.mean
        return means

    def _by_patient(self, values: ByRegion) -> Array | float:
        return values if isinstance(values, float) else np.asarray(values)[self._design.region]

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_by_region(self, name: str, **limits: float) -> None:
        self._set(name, check_numbers(name, getattr(self, name), len(self.sizes), **limits))

    def _check_effects(self) -> None:
        self._set("noninferiority", self._scale.noninferiority)
        self._set("equivalence", self._scale.equivalence)
        if self.ratios is not None:
            if not self._takes_ratios:
                raise InputError("These effects are differences: give effects, not ratios.")
            if self.effects is not None:
                raise InputError("Give either effects or ratios, not both.")
            self._check_by_region("ratios", above=1e-9, below=1e9)
        elif self.effects is not None:
            limits = {"above": -20.0, "below": 20.0} if self._takes_ratios else {}
            self._check_by_region("effects", **limits)

    def _check_covariates(self) -> None:
        given = (from_table("a covariate", Covariate, one) for one in as_tuple(self.covariates))
        self._set("covariates", tuple(given))
        taken = ["id", "region", "arm", *self._columns]
        for one in self.covariates:
            if one.name.casefold() in taken:
                raise InputError(f"The name {one.name!r} is in use. Give the covariate another.")
            taken.append(one.name.casefold())
            check_numbers(f"The mean of {one.name!r}", one.mean, len(self.sizes))
