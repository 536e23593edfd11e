"""The result of model averaging."""

import copy
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_mrct.arguments import as_tuple, check_flag
from bayes_mrct.data import Trial
from bayes_mrct.data.accounting import Account, Accounted
from bayes_mrct.display import Block
from bayes_mrct.errors import InputError
from bayes_mrct.fitting import borrowing, consistency, datatree, summaries, wording
from bayes_mrct.fitting.checks import checks_table
from bayes_mrct.fitting.consistency import Consistency
from bayes_mrct.fitting.state import State
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.priors import Prior

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayes_mrct.fitting.verification import Verification


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Accounted):
    """The posterior, averaged over partitions. Made by :func:`fit` and :func:`load`.

    It never changes, and each table that it hands out is a new copy. Print it for the results, the
    priors as they were resolved, and the warnings. In the examples of this package, ``fit`` is the
    fit of PLATO that the example of :func:`fit` makes.

    Examples
    --------
    >>> fit.regions[-1], fit.method
    ('North America', 'closed form')
    """

    _state: State

    @property
    def regions(self) -> tuple[str, ...]:
        """The regions, in the order of every table."""
        return self._state.description.regions

    @property
    def measure(self) -> str:
        """What the effect is: ``"difference"``, ``"hazard_ratio"`` and so on."""
        return self._state.description.scale.measure

    @property
    def method(self) -> str:
        """The route that inference took, such as ``"closed form"`` or ``"quadrature"``."""
        return self._state.average.method

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning that the fit gave."""
        return self._state.warnings

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The method's checks on itself, such as R-hat, ESS, Pareto k and divergences."""
        return copy.deepcopy(self._state.average.diagnostics)

    @property
    def provenance(self) -> dict[str, Any]:
        """Versions, the seed, the data's checksum, and the rows read, filtered and dropped."""
        return copy.deepcopy(self._state.provenance)

    @property
    def _account(self) -> Account:
        return self._state.provenance

    def _closing_blocks(self) -> list[Block]:
        """A fit shows who was analysed beside its model, and not at the end."""
        return []

    @property
    def prior(self) -> Prior:
        """The prior as it was stated."""
        return self._state.prior

    @property
    def trial(self) -> Trial | None:
        """The data; None if the fit was saved without them."""
        return self._state.trial

    @property
    def endpoint(self) -> Endpoint | None:
        """The endpoint; None if the fit was saved without its data."""
        return self._state.endpoint

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The endpoint's own tables by name, such as ``"survival_curves"``."""
        return {name: table.copy() for name, table in self._state.details.tables.items()}

    @property
    def bayes_factor(self) -> float | None:
        """The Bayes factor for one common effect against all other partitions together.

        It is None if the prior allows no other.
        """
        log_factor = self._state.common_effect[2]
        return None if log_factor is None else math.exp(min(log_factor, 700))

    def summary(self, *, level: float = 0.95, scale: str = "reported") -> pd.DataFrame:
        """The model-averaged effects, overall and by region, with equal-tailed intervals.

        Parameters
        ----------
        level
            The intervals' probability.
        scale
            ``"reported"`` gives ``estimate``: the posterior mean of a difference, or the
            exponential of the mean log ratio. ``"model"`` gives ``mean`` and ``sd``, on the log
            scale for ratios, and any sampler's diagnostics.

        Returns
        -------
        pandas.DataFrame
            Indexed by region, ``"Overall"`` first: ``n``, the effect, ``lower``, ``upper``,
            ``prob_benefit`` and, with their margins, ``prob_noninferior`` and ``prob_equivalent``.

        Examples
        --------
        >>> fit.summary()["prob_benefit"].round(2).tolist()
        [1.0, 0.97, 0.93, 1.0, 0.3]
        """
        return summaries.effects_table(self._state, level, scale)

    def observed(self, *, level: float = 0.95, scale: str = "reported") -> pd.DataFrame:
        """The observed (unpooled) effects: by maximum likelihood, with Wald intervals.

        The overall row assumes one common effect. A region whose own estimate does not exist, as
        when an arm has no event, has NaN. The arguments are those of :meth:`summary`.

        Returns
        -------
        pandas.DataFrame
            The rows of :meth:`summary`, with ``n``, ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit.observed()["estimate"].round(2).tolist()
        [0.84, 0.8, 0.86, 0.8, 1.25]
        """
        return summaries.observed_table(self._state, level, scale)

    def covariate_effects(self, *, level: float = 0.95, scale: str = "reported") -> pd.DataFrame:
        """Each covariate's effect for one of its units. The arguments are those of `summary`.

        Returns
        -------
        pandas.DataFrame
            A row for each covariate, with its effect, ``lower`` and ``upper``.

        Examples
        --------
        >>> data = mrct.datasets.load("believe_simulated")
        >>> trial = mrct.Trial(data, region="region", arm="arm", control="Placebo")
        >>> endpoint = mrct.Binary("response", covariates=["burden"], better="higher")
        >>> mrct.fit(trial, endpoint).covariate_effects()["estimate"].round(1).to_dict()
        {'burden': 0.5}
        """
        return summaries.covariates_table(self._state, level, scale)

    def partitions(self, top: int | None = None) -> pd.DataFrame:
        """The partitions, or the ``top`` of them, most probable first.

        Where partitions were sampled these are the ones visited, and a probability is a weighted
        share of the visits.

        Returns
        -------
        pandas.DataFrame
            ``blocks`` (lists of regions that share an effect), ``n_blocks``, ``prior``,
            ``log_evidence`` (the log marginal likelihood) and the posterior ``probability``.

        Examples
        --------
        >>> fit.partitions(1)["blocks"][0][1]
        ['North America']
        """
        return summaries.partitions_table(self._state, top)

    def sharing(self) -> pd.DataFrame:
        """Return a square table of the probability that two regions have exactly one effect.

        Examples
        --------
        >>> fit.sharing()["North America"].round(2).tolist()
        [0.22, 0.28, 0.18, 1.0]
        """
        return summaries.sharing_table(self._state)

    def checks(self) -> pd.DataFrame:
        """Compare the model's assumptions with the data. A failed check is also a warning.

        Returns
        -------
        pandas.DataFrame
            A row for each check, with its ``statistic``, ``p`` (NaN if it is not a test),
            ``passed``, ``remedy`` and ``finding``. A fit from a file of format 1 has no rows.

        References
        ----------
        Grambsch and Therneau (1994), *Biometrika* 81, 515-526; Brown and Forsythe (1974),
        *Journal of the American Statistical Association* 69, 364-367.

        Examples
        --------
        >>> fit.checks()["passed"].to_dict()
        {'overall_effect': True}
        """
        return checks_table(self._state.checks)

    def borrowing(self, margin: float | None = None) -> pd.DataFrame:
        """What the other regions say about each one, and what borrowing from them costs.

        Without its own data, a region's posterior is the prior that the others give it. Every
        figure takes the regions' own estimates as independent and normal.

        Parameters
        ----------
        margin
            As for :meth:`consistency`. Without it, ``local_without_data`` is NaN.

        Returns
        -------
        pandas.DataFrame
            A row for each region. ``prior_mean`` and ``prior_sd`` describe that prior, on the
            model's scale. ``conflict_p`` is two-sided, for the region's estimate under it; under a
            vague prior it cannot be small. ``versus_rest_p`` is two-sided too, for the region's
            estimate against the pooled estimate of the others, and depends on no prior.
            ``false_positive`` is the chance that the region's probability of benefit passes 0.975
            if it has no effect, with the others' data as seen. For non-inferiority or equivalence
            it is that of the claim, at the margin. ``local_without_data`` is its local consistency
            before its own data count.
            ``borrowed`` is its own variance over its posterior variance, less 1, and
            ``patients_borrowed`` is that times its patients. ``approximate`` marks a region for
            which normal estimates are a rough guide, as when it has few events.

        References
        ----------
        That prior is the meta-analytic-predictive prior of Neuenschwander et al. (2010), *Clinical
        Trials* 7, 5-18, under this model. The conflict check follows Box (1980), *Journal of the
        Royal Statistical Society A* 143, 383-430.

        Examples
        --------
        >>> print(fit.borrowing().loc["North America", "false_positive"].round(2))
        0.22
        """
        return borrowing.table(self._state, margin)

    def consistency(
        self,
        margin: float | None = None,
        *,
        threshold: float = 0.5,
        retention: float = 0.5,
        local: str = "joint",
    ) -> Consistency:
        """Global, all-pairs, pairwise and local consistency, and retention.

        Parameters
        ----------
        margin
            The smallest difference between regions that matters clinically, on the reported scale.
            For a ratio, 0.77 and 1/0.77 mean the same. Without it there is only retention.
        threshold
            For global consistency: a pair is inconsistent if it lies beyond the margin with a
            probability above this.
        retention
            The fraction of the overall effect that a region should keep.
        local
            ``"joint"`` compares a region with the others' mean in the one posterior. ``"refit"``
            refits the others without it, as in Bean's published figures.

        Returns
        -------
        Consistency
            The measures. The manual's page on consistency defines them.

        References
        ----------
        Bean (2022), chapter 3, for global, pairwise and local consistency.

        Examples
        --------
        >>> round(fit.consistency(margin=1.3).all_pairs, 2)
        0.36
        """
        return consistency.assess(self._state, margin, threshold, retention, local)

    def consistency_curve(
        self,
        margins: Sequence[float] | None = None,
        *,
        threshold: float = 0.5,
        local: str = "joint",
    ) -> pd.DataFrame:
        """Consistency over a range of margins; by default, forty that span the regional effects.


        Returns
        -------
        pandas.DataFrame
            ``margin``, ``measure`` (``global``, ``all_pairs``, ``local`` or ``pairwise``),
            ``region``, ``other`` and ``probability``.

        Examples
        --------
        >>> curve = fit.consistency_curve([1.3, 1.6]).query("measure == 'all_pairs'")
        >>> curve["probability"].round(1).tolist()
        [0.4, 0.7]
        """
        given = None if margins is None else as_tuple(margins)
        return consistency.curve(self._state, given, threshold, local)

    def sentence(self) -> str:
        """Return the finding in one plain sentence.

        Examples
        --------
        >>> fit.sentence().split(" (")[0]
        'The overall hazard ratio is 0.84'
        """
        return wording.sentence(self._state)

    def to_dict(self, consistency: Consistency | None = None) -> dict[str, Any]:
        """Return the content of ``results.json``, with ``consistency`` or else only retention.

        Examples
        --------
        >>> round(fit.to_dict()["common_effect"]["probability"], 2)
        0.15
        """
        if consistency is not None and not isinstance(consistency, Consistency):
            raise InputError("Pass the result of consistency(margin), not the margin itself.")
        return summaries.results_dict(
            self._state, consistency or self.consistency(), self.sentence()
        )

    def to_datatree(
        self,
        groups: str | Iterable[str] | None = None,
        *,
        scale: str = "model",
        draws: int | None = None,
    ) -> "xr.DataTree":
        """Four chains of joint draws from the averaged model, with any further groups for ArviZ.

        Parameters
        ----------
        groups
            ``"all"``, or some of ``"prior"``, ``"prior_predictive"``, ``"posterior_predictive"``,
            ``"observed_data"``, ``"constant_data"``, ``"log_likelihood"`` and ``"log_prior"``. By
            default there are none, so the tree holds no patient's data. A group that has no meaning
            for the model is refused or, under ``"all"``, left out with a warning.
        scale
            ``"reported"`` gives the effects as ratios, where they are ratios, instead of their
            logarithms.
        draws
            Thin each chain to this many draws. The predictive groups and the log likelihood may
            take 1.5 GB together, and the refusal of more says how many draws fit.

        Returns
        -------
        xarray.DataTree
            ``posterior`` has ``overall_effect``, ``effect`` and the model's other parameters, and
            ``sample_stats`` has each draw's partition, as ``block`` and ``n_blocks``.

        Examples
        --------
        >>> dict(fit.to_datatree("log_likelihood").log_likelihood["estimate"].sizes)
        {'chain': 4, 'draw': 1000, 'region': 4}
        """
        return datatree.to_datatree(datatree.Source.of(self._state), groups, scale, draws)

    def to_arviz(
        self,
        groups: str | Iterable[str] | None = None,
        *,
        scale: str = "model",
        draws: int | None = None,
    ) -> Any:
        """The result of :meth:`to_datatree`, in the form that the installed ``arviz`` takes.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            The first for ArviZ 1, and the second for the ArviZ 0.23 of Python 3.11.

        Examples
        --------
        >>> ratios = fit.to_arviz(scale="reported").posterior
        >>> print(f"{ratios['overall_effect'].median():.1f}")
        0.8
        """
        return datatree.to_arviz(self.to_datatree(groups, scale=scale, draws=draws))

    def pymc_model(
        self, partition: Iterable[Iterable[str]] | None = None, **options: Any
    ) -> "pm.Model":
        """Return the plain PyMC model under one partition; by default, the most probable.

        Parameters
        ----------
        partition
            Lists of regions that share an effect, such as ``[["Asia"], ["Europe", "USA"]]``.
        options
            Any further arguments of the endpoint's builder.

        Examples
        --------
        >>> fit.pymc_model([fit.regions]).named_vars_to_dims["effect"]
        ('region',)
        """
        blocks = self.partitions(1)["blocks"][0] if partition is None else partition
        model = self._state.model
        return model.build(
            blocks, **model.averager.leading_options(self._state.details.tables) | options
        )

    def verify(self, top: int = 3, *, draws: int = 1000, seed: int | None = None) -> "Verification":
        """Run NUTS on the leading partitions' PyMC models, and compare the fast answer with it.

        Parameters
        ----------
        top
            How many of the most probable partitions to check.
        draws
            Draws in each chain.
        seed
            By default, the seed of the fit.

        Returns
        -------
        Verification
            A ``verdict``, and the effects and marginal likelihoods by both routes.

        References
        ----------
        The marginal likelihoods use the bridge sampler of Meng and Wong (1996).

        Examples
        --------
        >>> print(fit.verify(top=1))  # doctest: +SKIP
        """
        from bayes_mrct.fitting.verification import verify

        return verify(self._state, top, draws, seed)

    def save(self, path: str | os.PathLike[str], *, include_data: bool = False) -> None:
        """Write the fit to a netCDF file, which :func:`load` opens in any later release.

        Parameters
        ----------
        path
            The file. Any earlier one stays whole until the new one is complete.
        include_data
            Also store the trial's kept rows, with all their columns. Only then can the loaded fit
            make PyMC models.

        Examples
        --------
        >>> fit.save("plato.nc")
        >>> mrct.load("plato.nc").summary().equals(fit.summary())
        True
        """
        from bayes_mrct.fitting.storage import write

        check_flag("include_data", include_data)
        write(self._state, path, include_data)

    def _blocks(self) -> list[Block]:
        return wording.describe(self._state)
