"""The one place where PyMC's NUTS is run, and the diagnostics of its draws."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ApproximationWarning, ConvergenceError
from bayes_mrct.inference.average import CHAINS, ESS_LIMIT, R_HAT_LIMIT, Variables
from bayes_mrct.progress import progress_bar

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


def sample_nuts(
    model: "pm.Model",
    *,
    draws: int,
    seed: int,
    tune: int = 500,
    progress: bool | None = None,
    label: str = "Sampling with NUTS",
    **options: Any,
) -> "xr.DataTree":
    """Run four chains, one after another in this process.

    ``options`` go to ``pymc.sample``: ``target_accept``, ``init``, ``var_names``, ``step`` and so
    on. The result has the groups ``posterior`` and ``sample_stats``.
    """
    import pymc as pm
    import xarray as xr

    with _quiet(), progress_bar(label, CHAINS * (tune + draws), progress) as advance:
        try:
            result = pm.sample(
                draws,
                tune=tune,
                chains=CHAINS,
                cores=1,
                random_seed=np.random.default_rng(seed),
                nuts_sampler="pymc",
                progressbar=False,
                compute_convergence_checks=False,
                callback=lambda **_: advance(1),
                model=model,
                **options,
            )
        except pm.exceptions.SamplingError as error:
            raise ConvergenceError(f"NUTS could not sample the model. {error}") from error
    groups = {name: result[name] for name in ("posterior", "sample_stats")}
    # PyMC 5 returns datasets in an InferenceData, and PyMC 6 the nodes of a tree.
    tree = xr.DataTree.from_dict({name: getattr(x, "dataset", x) for name, x in groups.items()})
    if (tree["posterior"].sizes["chain"], tree["posterior"].sizes["draw"]) != (CHAINS, draws):
        raise KeyboardInterrupt  # PyMC catches it, and returns the draws that it has so far.
    return tree


def flat_draws(tree: "xr.DataTree") -> Variables:
    """The posterior's variables and ``diverging``, with the chains end to end."""
    arrays = {**tree["posterior"].data_vars, "diverging": tree["sample_stats"]["diverging"]}
    return {str(name): x.to_numpy().reshape(-1, *x.shape[2:]) for name, x in arrays.items()}


def by_chain(values: Array) -> Array:
    """Draws whose chains lie end to end, as ``(chain, draw, element)``."""
    return values.reshape(CHAINS, len(values) // CHAINS, -1)


def convergence(values: Array, *, folded: bool = True) -> dict[str, Array]:
    """Each element's rank-normalised ``r_hat``, bulk ``ess`` and the ``mcse`` of its mean.

    Unless it is ``folded``, R-hat compares only the chains' locations, and not their spreads.
    """
    from arviz_stats.base import array_stats

    chains = by_chain(values)
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "r_hat": array_stats.rhat(chains, method="rank" if folded else "z_scale", **axes),
            "ess": array_stats.ess(chains, **axes),
            "mcse": array_stats.mcse(chains, **axes),
        }


@dataclass(frozen=True)
class Mixing:
    """The largest R-hat, the smallest bulk ESS, and the divergences after warm-up."""

    r_hat: float
    ess: float
    divergences: int

    @classmethod
    def of(
        cls, draws: Mapping[str, Array], names: Iterable[str], nuisance: Iterable[str] = ()
    ) -> "Mixing":
        """Judge the named variables of :func:`flat_draws`.

        Those in ``nuisance`` are judged by location alone: among dozens of parameters, the largest
        folded R-hat of short chains passes the limit by chance.
        """
        judged = [convergence(draws[name]) for name in names]
        judged += [convergence(draws[name], folded=False) for name in nuisance]
        r_hats, sizes = (np.concatenate([each[key] for each in judged]) for key in ("r_hat", "ess"))
        # Chains that never move have no R-hat, and must not pass for that.
        r_hat = np.nan_to_num(r_hats, nan=99.0).max()
        ess = np.nan_to_num(sizes).min()
        return cls(float(min(r_hat, 99.0)), float(ess), int(draws["diverging"].sum()))

    @property
    def is_poor(self) -> bool:
        """Whether any of the three is past its limit."""
        return self.r_hat > R_HAT_LIMIT or self.ess < ESS_LIMIT or self.divergences > 0

    def warnings(self, subject: str) -> tuple[ApproximationWarning, ...]:
        """A warning about ``subject``, such as ``"the hierarchical model"``, if one is due."""
        if not self.is_poor:
            return ()
        remedy = "Divergences can bias the estimates." if self.divergences else "Increase draws."
        return (ApproximationWarning(f"NUTS mixed poorly for {subject} ({self}). {remedy}"),)

    def __str__(self) -> str:
        return (
            f"largest R-hat {self.r_hat:.3f}, smallest ESS {self.ess:,.0f}, "
            f"{self.divergences:,} {'divergence' if self.divergences == 1 else 'divergences'}"
        )


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence PyMC's log, and the overflows of trajectories that warm-up throws away."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            yield
    finally:
        logger.setLevel(level)
