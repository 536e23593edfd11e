"""A study as the workers get it, and its division into chunks of replicates."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mrct._version import __version__
from bayes_mrct.analyses.comparators.hierarchical import Options
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.inference import Settings
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.priors import Prior
from bayes_mrct.simulation.generators.base import Trials

#: A method of the user's own: from one trial to named numbers, or to a number for each region.
Custom = Callable[[Trial, Endpoint], Mapping[str, Any]]


@dataclass(frozen=True)
class ConsistencyOptions:
    """The arguments of ``Fit.consistency``, and whether the costly all-pairs measure is wanted."""

    margin: float | None = None
    threshold: float = 0.5
    retention: float = 0.5
    local: str = "joint"
    all_pairs: bool = False


@dataclass(frozen=True)
class CompareOptions:
    """The hierarchical model's options, and the method whose regional estimates others build on."""

    hierarchical: Options
    estimates: str


@dataclass(frozen=True)
class Chunk:
    """Consecutive replicates of one scenario: the unit of work, and of checkpoints."""

    scenario: int
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True, kw_only=True)
class Study:
    """Everything that decides a replicate's numbers. Checkpoints hash the names of its fields.

    Attributes
    ----------
    methods
        Every method's name, in the order of the results.
    averages, unmarked
        The prior of each model average; and of each that leaves out a joint trial's marker.
    prior
        The prior of the model that the comparators are given.
    reference
        The method against which MSE is relative.
    shares
        Each scenario's weights in the true overall effect, unless they are those of the patients.
    """

    names: tuple[str, ...]
    scenarios: tuple[Trials, ...]
    methods: tuple[str, ...]
    averages: dict[str, Prior]
    unmarked: dict[str, Prior]
    comparators: tuple[str, ...]
    compare: CompareOptions
    prior: Prior
    custom: dict[str, Custom]
    consistency: ConsistencyOptions | None
    settings: Settings
    seed: int
    threshold: float
    reference: str | None
    keep_replicates: bool
    version: str = __version__
    shares: tuple[tuple[float, ...], ...] | None = None

    @property
    def estimators(self) -> tuple[str, ...]:
        """The methods that estimate the effects. The others give named numbers of their own."""
        return tuple(name for name in self.methods if name not in (*self.custom, "mhlw"))

    def to_dict(self) -> dict[str, Any]:
        """What was simulated and how it was analysed, for the record."""
        scenarios = list(zip(self.names, self.scenarios, strict=True))
        return {
            "trials": {name: _arguments(trials) for name, trials in scenarios},
            "priors": {k: one.to_dict() for k, one in (self.averages | self.unmarked).items()},
            "compare": dataclasses.asdict(self.compare),
            "consistency": self.consistency and dataclasses.asdict(self.consistency),
            "inference": {k: x for k, x in vars(self.settings).items() if k != "progress"},
            "claims": {name: x._scale.claim.words.noun for name, x in scenarios},
        }

    def shares_in(self, scenario: int) -> Array:
        """The regions' weights in a scenario's true overall effect."""
        if self.shares is None:
            return self.scenarios[scenario]._shares
        return np.array(self.shares[scenario])

    def targets_in(self, scenario: int) -> tuple[Array, Array]:
        """A scenario's :func:`targets`."""
        return targets(self.scenarios[scenario], self.shares_in(scenario))

    def chunks(self, replicates: int, size: Callable[[Trials], int]) -> Iterator[Chunk]:
        """The work, in the order in which it is added up."""
        for place, trials in enumerate(self.scenarios):
            step = size(trials)
            for start in range(0, replicates, step):
                yield Chunk(place, start, min(start + step, replicates))


def _arguments(trials: Trials) -> dict[str, Any]:
    return {key: x for key, x in dataclasses.asdict(trials).items() if not key.startswith("_")}


def targets(trials: Trials, shares: Array) -> tuple[Array, Array]:
    """The true overall and regional effects, and those of which the trial's claim is false."""
    claim = trials._scale.claim
    effects = np.array(trials.true_effects)
    truth = np.r_[shares @ effects, effects]
    rounding = 1e-9 * np.abs(np.r_[effects, claim.boundaries]).max()
    return truth, claim.clearance(truth) <= rounding
