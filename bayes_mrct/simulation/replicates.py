"""One chunk of replicates: what a worker does.

If the generator allows it, the trials are solved in batches. Every other trial becomes a ``Trial``
and takes the route of ``fit`` and ``compare``, which also gives any error its wording.
"""

import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_mrct._version import __version__
from bayes_mrct.arrays import Array, reuse_freed_memory
from bayes_mrct.data import Trial
from bayes_mrct.errors import ConvergenceError, InputError, MrctWarning, PriorWarning
from bayes_mrct.fitting.analysis import Analysis
from bayes_mrct.model.contract import Model
from bayes_mrct.model.endpoint import Endpoint, make_model
from bayes_mrct.priors import Prior
from bayes_mrct.simulation.arguments import pilot_model
from bayes_mrct.simulation.averaging import Estimands, PriorGroup
from bayes_mrct.simulation.comparing import Compared
from bayes_mrct.simulation.generators.base import Trials
from bayes_mrct.simulation.generators.batching import Batching
from bayes_mrct.simulation.metrics import RESERVED
from bayes_mrct.simulation.study import Chunk, Study
from bayes_mrct.simulation.tally import (
    FAILED,
    WARNED,
    Failure,
    Rows,
    Tally,
    moments,
    paired,
    performance,
)

_BATCH_NUMBERS, _MOST_BATCHED, _MOST_SINGLE = 2_700_000, 500, 20
_POSTERIOR = ("estimate", "prob_benefit", "prob_below_truth")
_NUMERICAL = (ConvergenceError, np.linalg.LinAlgError)
#: Python's record of warnings belongs to the process, so a worker's threads take turns with it.
_WARNINGS_LOCK = threading.RLock()


def chunk_size(study: Study, trials: Trials) -> int:
    """Replicates in a chunk: about a second's work. It depends on nothing but the study."""
    if trials._has_marker and study.averages:
        return 2
    priors = study.averages | study.unmarked
    batched = sum(len(one.partition_priors) for one in PriorGroup.among(priors, len(trials.sizes)))
    whole = _batching(study, trials) is not None and batched == len(priors) and not study.custom
    most = _MOST_BATCHED if whole else _MOST_SINGLE
    each = sum(trials.sizes) * (1 + len(trials.covariates)) + 20 * len(trials.sizes) ** 3
    return int(np.clip(_BATCH_NUMBERS // each // 10 * 10, 1, most))


def _batching(study: Study, trials: Trials) -> Batching | None:
    """A batch has one set of weights, so weights by each trial's own information allow none."""
    return None if study.settings.weights == "information" else trials._batching


def run_chunk(study: Study, chunk: Chunk) -> Tally:
    """Simulate and analyse a chunk's trials."""
    if study.version != __version__:
        raise InputError(
            f"A worker has bayes-mrct {__version__}, and the study was started with "
            f"{study.version}. Install one version everywhere."
        )
    reuse_freed_memory()
    with threadpool_limits(1):
        run = _ChunkRun(study, chunk)
        if (batching := _batching(study, run.trials)) is not None:
            run.fill_batches(batching)
        for place in np.flatnonzero(np.any(list(run.pending.values()), axis=0)).tolist():
            run.fill_one(place)
        return run.close()


@dataclass
class _ChunkRun:
    """Each method's rows as they are filled in; NaN stays where a method gives no number."""

    study: Study
    chunk: Chunk
    rows: dict[str, Rows] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)

    def __post_init__(self) -> None:
        study, size = self.study, len(self.chunk)
        self.trials = trials = study.scenarios[self.chunk.scenario]
        self.truth, self.null = study.targets_in(self.chunk.scenario)
        shares = study.shares_in(self.chunk.scenario)
        self.estimands = Estimands(shares, trials._scale, self.truth, study.consistency)
        self.pending = {method: np.ones(size, dtype=bool) for method in study.methods}
        self.failed = {method: np.zeros(size, dtype=bool) for method in study.methods}
        for method in study.methods:
            names = _POSTERIOR if method in study.estimators else ()
            self.rows[method] = {name: np.full((size, len(self.truth)), np.nan) for name in names}

    def fill_batches(self, batching: Batching) -> None:
        study = self.study
        trials = self.trials
        priors = study.unmarked if trials._has_marker else study.averages
        groups = PriorGroup.among(priors, len(trials.sizes))
        models = self._batch_models(batching) if groups or study.comparators else {}
        if not models:
            return
        places = np.array(list(models))

        @cache
        def under(group: int | None) -> list[Any]:
            prior = study.prior if group is None else groups[group].prior
            return [batching.with_prior(model, prior) for model in models.values()]

        for number, group in enumerate(groups):
            likelihoods = [model.regional_likelihood for model in under(number)]
            with suppress(*_NUMERICAL):
                for some, inaccurate, found in group.average(likelihoods, self.estimands):
                    for method, rows in found.items():
                        self._put_average(method, places[some], inaccurate, rows)
        if study.comparators:
            # Only the hierarchical model reads the priors, and none reads those of the partitions.
            same = [n for n, group in enumerate(groups) if group.admits(study.prior)]
            wanted = "hierarchical" in study.comparators
            given = under(same[0] if same else None) if wanted else list(models.values())
            compared = self._compared(given)
            for method in study.comparators:
                with suppress(*_NUMERICAL):
                    self._put(method, places, compared.rows(method))

    def fill_one(self, place: int) -> None:
        study = self.study
        trial, endpoint = self.trials.draw(study.seed, self.chunk.start + place)
        unmarked = self.trials._without_marker(endpoint)
        compared = cache(lambda: self._compared([make_model(trial, unmarked, study.prior)]))
        for method in (name for name in study.methods if self.pending[name][place]):
            with self._recording(method, place):
                found: Any
                if method in study.custom:
                    found = study.custom[method](trial, endpoint)
                elif method in study.averages:
                    found = self._average(trial, endpoint, study.averages[method])
                elif method in study.unmarked:
                    found = self._average(trial, unmarked, study.unmarked[method])
                else:
                    found = {name: x[0] for name, x in compared().rows(method).items()}
            if not self.failed[method][place]:
                rows = self._checked(method, found) if method in study.custom else found
                self._put(method, np.array([place]), {k: np.array([v]) for k, v in rows.items()})

    def close(self) -> Tally:
        """Reduce the rows to moments."""
        study, tally, shares = self.study, self.tally, {}
        for method, rows in self.rows.items():
            shares[method] = {name: x for name, x in rows.items() if name not in _POSTERIOR}
            if method in study.estimators:
                self._count_gaps(method)
                shares[method] |= performance(rows, self.truth, self.null, study.threshold)
        for method, own in shares.items():
            if study.reference is not None and method in study.estimators:
                own["relative_mse"] = paired(own["mse"], shares[study.reference]["mse"])
            tally.moments |= {(method, name): moments(values) for name, values in own.items()}
            if study.keep_replicates:
                rows, start = self.rows[method], self.chunk.start
                tally.rows |= {(method, name): [(start, values)] for name, values in rows.items()}
        return tally

    def _batch_models(self, batching: Batching) -> dict[int, Model]:
        """The model of each trial that surely has one, by its place in the chunk."""
        trials = self.trials
        seed = self.study.seed
        models = {}
        try:
            pilot = pilot_model(trials, seed, Prior(), marker=False)
        except InputError:
            return {}
        for place in range(len(self.chunk)):
            patients = trials._patients(seed, self.chunk.start + place)
            with suppress(np.linalg.LinAlgError):
                if model := batching.model(pilot, patients):
                    models[place] = model
        return models

    def _compared(self, models: list[Any]) -> Compared:
        return Compared(models, self.study.compare, self.estimands, self.study.threshold)

    def _average(self, trial: Trial, endpoint: Endpoint, prior: Prior) -> Rows:
        model = Analysis(trial, endpoint, prior, self.study.settings).model
        average = model.average(self.study.settings)
        # The study has already given the model's warnings about its priors.
        of_data = [note for note in model.warnings if not isinstance(note, PriorWarning)]
        for note in (*of_data, *average.warnings):
            warnings.warn(note, stacklevel=1)
        estimands = self.estimands
        if self.study.settings.weights == "information":
            estimands = replace(estimands, shares=np.array(model.description.shares))
        return estimands.of_average(average)

    def _put_average(self, method: str, places: Array, inaccurate: Array, rows: Rows) -> None:
        if self.study.settings.method == "auto":
            places, rows = places[~inaccurate], {name: x[~inaccurate] for name, x in rows.items()}
        else:
            for place in places[inaccurate].tolist():
                text = "The Laplace approximation failed its check; method='auto' would refine it."
                self._count(method, WARNED, "ApproximationWarning", place, text)
        self._put(method, places, rows)

    def _put(self, method: str, places: Array, rows: Rows) -> None:
        for name, values in rows.items():
            blank = np.full((len(self.chunk), *values.shape[1:]), np.nan)
            self.rows[method].setdefault(name, blank)[places] = values
        self.pending[method][places] = False

    @contextmanager
    def _recording(self, method: str, place: int) -> Iterator[None]:
        """Count an error, and each kind of warning, against one replicate."""
        with _WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MrctWarning)
            try:
                yield
            except MemoryError:
                raise
            except Exception as error:  # Whatever it is, it must not cost the other replicates.
                self.failed[method][place] = True
                self._count(method, FAILED, type(error).__name__, place, str(error))
        if ours := [one for one in caught if issubclass(one.category, MrctWarning)]:
            self._count(method, WARNED, ours[0].category.__name__, place, str(ours[0].message))

    def _count(self, method: str, kind: str, name: str, place: int, text: str) -> None:
        self.tally.count((method, kind, name), Failure(1, self.chunk.start + place, text))

    def _count_gaps(self, method: str) -> None:
        gaps = ~np.isfinite(sum(self.rows[method][name] for name in _POSTERIOR))
        names = np.array(["the overall effect", *self.trials._names])
        for place in np.flatnonzero(gaps.any(axis=1) & ~self.failed[method]).tolist():
            text = f"There is no estimate for {', '.join(names[gaps[place]])}."
            self._count(method, FAILED, "NoEstimate", place, text)

    def _checked(self, method: str, found: Any) -> Rows:
        """A custom method's numbers. A wrong form is the method's fault, so it stops the study."""
        n_regions = len(self.trials.sizes)
        form = f"a dict from names to a number, or to {n_regions} numbers, one for each region"
        try:
            assert isinstance(found, Mapping)
            rows = {name: np.array(values, dtype=float) for name, values in found.items()}
        except (AssertionError, TypeError, ValueError):
            raise InputError(f"The method {method!r} must return {form}; got {found!r}.") from None
        for name, values in rows.items():
            taken = name in RESERVED or str(name).endswith(("_mcse", "_count"))
            if taken or not str(name).isidentifier():
                raise InputError(
                    f"The method {method!r} cannot name a number {name!r}: a name must be a Python "
                    "identifier that the results do not use already. Rename it."
                )
            before = self.rows[method].get(name, values[None]).shape[1:]
            if values.shape not in ((), (n_regions,)) or values.shape != before:
                raise InputError(f"The method {method!r} must return {form}; check {name!r}.")
        return rows
