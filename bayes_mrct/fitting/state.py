"""Everything that a fit holds. The costly parts are made when they are first asked for."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import metadata
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct._version import __version__
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.errors import InputError, Unsupported
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.fitting import extension
from bayes_mrct.fitting.analysis import Analysis
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.inference.average import CHAINS
from bayes_mrct.inference.borrowing import OwnEstimates, Predictions, predict
from bayes_mrct.model.contract import Model
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.model.records import Check, Description
from bayes_mrct.model.results import EndpointResults, Presentation
from bayes_mrct.posterior import Marginals, TrialEffects
from bayes_mrct.priors import Prior

T = TypeVar("T")


@dataclass(frozen=True)
class DrawsAndTables:
    """Joint draws with their labels, and the endpoint's own tables and how they are shown."""

    draws: Variables
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, list[Any]]
    tables: dict[str, pd.DataFrame]
    sections: dict[str, Any]
    presentation: Presentation


@dataclass(frozen=True)
class StoredParts:
    """The parts of a fit that came from a file, instead of being made from its model.

    Attributes
    ----------
    fixed, rests
        The fixed effects, and the observed effect without each region. Format 3 added them.
    correlation
        That of the observed regional effects, which format 3 added too.
    """

    observed: Estimated
    details: DrawsAndTables
    provenance: dict[str, Any]
    own_estimates: OwnEstimates | None = None
    fixed: Estimated | None = None
    rests: Estimated | None = None
    correlation: Array | None = None


@dataclass(frozen=True, kw_only=True)
class State:
    """A fit's contents. One saved without its data has no trial, endpoint or model.

    With an extension cohort, ``overall`` is the main cohort's posterior of the overall effect, and
    ``make_main`` gives that cohort's own state if the data are at hand.
    """

    description: Description
    average: Average
    prior: Prior
    settings: Settings
    warnings: tuple[str, ...]
    checks: tuple[Check, ...] = ()
    trial: Trial | None = None
    endpoint: Endpoint | None = None
    make_model: Callable[[], Model] | None = None
    stored: StoredParts | None = None
    overall: Marginals | None = None
    make_main: Callable[[], "State | None"] | None = None

    def completed(self, checks: tuple[Check, ...], warnings: tuple[str, ...]) -> "State":
        """The state with its checks and warnings. What was computed for them is kept."""
        state = copy.copy(self)
        vars(state).update(checks=checks, warnings=warnings)
        return state

    @property
    def analysis(self) -> Analysis:
        """What was fitted, for whatever fits again."""
        if self.trial is None or self.endpoint is None:
            raise InputError("It needs the trial's rows, and the fit was saved without them.")
        return Analysis(self.trial, self.endpoint, self.prior, self.settings)

    @cached_property
    def model(self) -> Model:
        """The model with its data."""
        if self.make_model is None:
            raise InputError(
                "This needs the trial's rows and its endpoint, which the saved fit does not hold. "
                "Fit the trial again or, unless its model is custom, save with include_data=True."
            )
        return self.make_model()

    @cached_property
    def main(self) -> "State | None":
        """The analysis of the main cohort alone, if there is an extension."""
        return None if self.make_main is None else self.make_main()

    @property
    def of_overall(self) -> "State":
        """The analysis that gives whatever is overall: the main cohort's, or else this one."""
        return self.main or self

    def joined(self, read: Callable[["State"], T]) -> T:
        """What ``read`` makes of one analysis, with its overall part from :attr:`of_overall`."""
        both = read(self)
        return both if self.main is None else extension.joined(both, read(self.main))

    @cached_property
    def shares(self) -> Array:
        """Each region's weight in the overall effect."""
        return np.array(self.description.shares)

    @cached_property
    def effects(self) -> TrialEffects:
        """The joint posterior of the overall and the regional effects."""
        return TrialEffects(self.average.effects, self.shares, self.overall)

    @property
    def marginals(self) -> Marginals:
        """The overall effect, and then each region's."""
        return self.effects.marginals

    @cached_property
    def limits(self) -> Array:
        """The 95% limits of :attr:`marginals`."""
        return self.marginals.interval()

    @cached_property
    def refit(self) -> Marginals | None:
        """Each region against the others refitted without it, if the model allows that."""
        return None if self.average.refit is None else self.average.refit()

    @cached_property
    def observed(self) -> Estimated:
        """The estimates that borrow nothing."""
        if self.stored:
            return self.stored.observed
        return self.joined(lambda state: state.model.observed)

    @cached_property
    def correlation(self) -> Array:
        """That of the observed regional effects, which is none unless the user gave one."""
        if self.stored and self.stored.correlation is not None:
            return self.stored.correlation
        is_table = self.make_model is not None and self.description.arms is None
        if not is_table or (of_data := self.model.family.covariance) is None:
            return np.eye(len(self.shares))
        covariance = of_data(self.model.data)
        sd = np.sqrt(np.diag(covariance))
        return np.nan_to_num(covariance / np.outer(sd, sd))

    @cached_property
    def fixed(self) -> Estimated:
        """The fixed effects, which MHLW's criteria judge. Without data, older files have none."""
        if self.stored and (self.stored.fixed or self.make_model is None):
            return self.stored.fixed or self.observed
        return self.joined(lambda state: state.model.classical.fixed_effects.effects)

    @cached_property
    def own_estimates(self) -> OwnEstimates | None:
        """The regions' normal estimates; a file of format 1 has them only through its data."""
        if self.stored and (self.stored.own_estimates or self.make_model is None):
            return self.stored.own_estimates
        try:
            return self.model.averager.own_estimates(self.observed)
        except Unsupported:  # A user's builder may have a prior that cannot be divided out.
            return None

    @cached_property
    def predictions(self) -> Predictions | None:
        """Each region's effect as the others predict it."""
        if (own := self.own_estimates) is None:
            return None
        average = self.average
        return predict(own, average.labels, average.probability, self.prior.partitions, self.shares)

    @cached_property
    def false_positive(self) -> Array:
        """Each region's false positive rate, given the others' data."""
        assert self.predictions is not None
        return self.predictions.false_positive(self.description.scale)

    @cached_property
    def details(self) -> DrawsAndTables:
        """The draws, and what the endpoint makes of them."""
        if self.stored:
            return self.stored.details
        results = self.joined(State._results)
        shown = results.show(results)
        return DrawsAndTables(
            draws=results.variables,
            dims=self.model.dims,
            coords=self.model.coords,
            tables=results.tables | results.overall_tables,
            sections=shown.sections,
            presentation=shown.presentation,
        )

    def _results(self) -> EndpointResults:
        """The endpoint's results of this analysis alone, with every draw among their variables."""
        assert self.average.sample is not None
        rng = np.random.default_rng([self.settings.seed, 2])
        draws = self.average.sample(CHAINS * self.settings.draws, rng)
        results = self.model.results(self.average, draws)
        overall = {"overall_effect": draws["effect"] @ self.shares}
        return replace(results, variables=overall | draws | results.variables)

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """Where the numbers came from."""
        if self.stored:
            return self.stored.provenance
        assert self.trial is not None
        return {
            "versions": versions(),
            "seed": self.settings.seed,
            "source": self.trial.source,
            "data_sha256": self.trial.data_sha256,
            "subjects_sha256": self.trial.subjects_sha256,
            "subjects": self.trial.options["subjects"],
            "selection": self.trial._selection,
            "pooling": self.trial.options["pooling"],
            "rows": str(self.model.counts),
            **self.model.counts.to_dict(),
        }

    @cached_property
    def common_effect(self) -> tuple[float, float, float | None]:
        """The prior and posterior probability of one common effect, and its log Bayes factor.

        There is no Bayes factor if the prior allows nothing else.
        """
        average, n_regions = self.average, len(self.shares)
        blocks = self.prior.partitions.block_count_probabilities(n_regions)
        common = average.labels.max(axis=1) == 0
        posterior = float(average.probability[common].sum())
        log_factor = average.diagnostics.get("log_bayes_factor")
        if average.exhaustive and not common.all():
            rest = special.logsumexp((average.log_evidence + average.log_prior)[~common])
            rest -= special.logsumexp(average.log_prior[~common])
            log_factor = float(average.log_evidence[common][0] - rest)
        return float(blocks[0]), posterior, log_factor


def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that bear on the numbers."""
    import platform

    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "pymc")}
    return {"bayes-mrct": __version__, "python": platform.python_version(), **libraries}
