"""The fast route's answers, set beside NUTS and bridge sampling on the PyMC models."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arguments import check_integer
from bayes_mrct.arrays import Array
from bayes_mrct.display import Block, Displayed, Paragraph, Table
from bayes_mrct.errors import ApproximationWarning, announce, listing
from bayes_mrct.fitting.nuts import LEAST_PROBABILITY, Sampled, sample_candidate
from bayes_mrct.fitting.state import State
from bayes_mrct.inference.pymc_models.nuts import by_chain
from bayes_mrct.model.candidates import MOST_CANDIDATES, Candidate
from bayes_mrct.numerics import normalise
from bayes_mrct.posterior import Draws, Marginals
from bayes_mrct.posterior.measures import overall_and_regions
from bayes_mrct.tables import decimals, jsonable, numbers, probabilities

VERIFICATION_FORMAT = 1
#: Figures agree within this many posterior SDs (or log units), plus so many errors.
_TOLERANCE, _ERRORS = 0.1, 3.0
#: Fewer effective draws than this, or a larger error in bridge sampling, can settle nothing.
_LEAST_FAST_DRAWS, _MOST_BRIDGE_ERROR = 100, 0.2
_STATISTICS = ("mean", "sd", "lower", "upper")
#: Their errors, in SDs, from one draw of a normal distribution.
_UNIT_ERRORS = np.array([1.0, 0.71, 2.67, 2.67])
_RULE = (
    f"Rule: a mean, SD or 95% limit agrees within {_TOLERANCE} posterior SDs plus {_ERRORS:g} "
    f"Monte Carlo errors. A log marginal likelihood agrees within {_TOLERANCE} plus {_ERRORS:g} "
    "errors. With several models, each is taken relative to the first, because the probabilities "
    "depend only on those differences. For repeated measures the fast route gives only the "
    "differences, so its first model is set equal to the bridge estimate."
)


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Displayed):
    """The result of :meth:`Fit.verify`. Effects are on the model's scale.

    Attributes
    ----------
    verdict
        ``"agrees"`` if every figure does; ``"disagrees"`` if one that was well estimated does not;
        and ``"inconclusive"`` if none disagrees but some could not be judged.
    warnings
        What disagrees, and what could not be judged.
    """

    verdict: str
    warnings: tuple[str, ...]
    _method: str
    _coverage: str
    _tables: dict[str, pd.DataFrame]

    @property
    def effects(self) -> pd.DataFrame:
        """A row for each model, region and statistic.

        The columns are ``fast``, ``nuts``, their ``difference``, its Monte Carlo error ``mcse``,
        the difference that is ``allowed``, and whether it ``agrees``.
        """
        return self._tables["effects"].copy()

    @property
    def evidence(self) -> pd.DataFrame:
        """A row for each model.

        It has the log marginal likelihood by the ``fast`` route and by ``bridge`` sampling, the
        latter's ``mcse``, their ``difference``, whether it ``agrees``, and the model's probability
        by each.
        """
        return self._tables["evidence"].copy()

    @property
    def sampling(self) -> pd.DataFrame:
        """Each model's largest R-hat, smallest ESS, divergences and own verdict."""
        return self._tables["sampling"].copy()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The three tables by name."""
        return {name: table.copy() for name, table in self._tables.items()}

    def to_dict(self) -> dict[str, Any]:
        """Everything, fit for JSON."""
        head = {"format_version": VERIFICATION_FORMAT, "verdict": self.verdict, "rule": _RULE}
        tables = {name: table.to_dict("records") for name, table in self._tables.items()}
        return dict(jsonable({**head, "method": self._method, "warnings": self.warnings, **tables}))

    def _blocks(self) -> list[Block]:
        evidence, count = self.evidence, len(self.evidence)
        heading = (
            f"Verdict: {self.verdict}. The fast route ({self._method}) against NUTS, on "
            f"{self._coverage}. Effects are on the model's scale."
        )
        blocks: list[Block] = [Paragraph(heading)]
        for number, row in enumerate(self.sampling.itertuples(), start=1):
            mixing = f"R-hat {row.r_hat:.3f}, ESS {row.ess:,.0f}, divergences {row.divergences}"
            effects = self.effects[self.effects["model"] == row.model]
            title = f"Model {number}, {row.model}: {row.verdict} ({mixing})"
            note = "Each cell has the fast route's figure, and then that of NUTS."
            blocks.append(Table(title, _effect_columns(effects), note))
        columns = {
            "Model": numbers(range(1, count + 1)),
            **{x.capitalize(): numbers(evidence[x], 3) for x in ("fast", "bridge", "difference")},
            "Error": numbers(evidence["mcse"], 3),
            "P(fast)": probabilities(evidence["probability"]),
            "P(bridge)": probabilities(evidence["bridge_probability"]),
            "Agrees": _yes_or_no(evidence["agrees"]),
        }
        return [*blocks, Table("Log marginal likelihood", columns), Paragraph(_RULE)]


def verify(state: State, top: int, draws: int, seed: int | None) -> Verification:
    """Sample the ``top`` models of a fit, and compare. With an extension, do so twice."""
    check_integer("top", top, 1, MOST_CANDIDATES)
    checks = [_check(state, top, draws, seed)]
    if state.main is not None:
        checks.insert(0, _check(state.main, top, draws, seed, "main cohort: "))
    tables = {
        name: pd.concat([getattr(check, name) for check in checks], ignore_index=True)
        for name in ("effects", "evidence", "sampling")
    }
    verdicts = set(tables["sampling"]["verdict"])
    return Verification(
        next((word for word in ("disagrees", "inconclusive") if word in verdicts), "agrees"),
        announce(ApproximationWarning(text) for check in checks for text in check.doubts),
        " and ".join(dict.fromkeys(check.method for check in checks)),
        " in the main cohort, and ".join(check.coverage for check in checks),
        tables,
    )


@dataclass(frozen=True)
class _Checked:
    """The tables of one model average's verification, and what to warn of."""

    method: str
    effects: pd.DataFrame
    evidence: pd.DataFrame
    sampling: pd.DataFrame
    doubts: list[str]

    @property
    def coverage(self) -> str:
        """The models that were checked, in words."""
        models = "1 model" if len(self.evidence) == 1 else f"{len(self.evidence)} models"
        return f"{models} with {self.evidence['probability'].sum():.1%} of the probability"


def _check(state: State, top: int, draws: int, seed: int | None, prefix: str = "") -> _Checked:
    """``prefix`` goes before the name of each model."""
    settings = replace(state.settings, draws=draws)
    settings = settings if seed is None else replace(settings, seed=seed)
    model, rng = state.model, np.random.default_rng([settings.seed, 4])
    # A fit by NUTS is itself weighted by the fast route, which is what there is to check.
    # A file keeps less of that route than a model may need, and the same seed makes it again.
    anew = state.settings.method == "nuts" or state.stored is not None
    average = model.average(state.settings) if anew else state.average
    leading, *others = model.averager.candidates(average)[:top]
    # A model that a sampler hardly visited has no bearing on the fit, and nothing to compare.
    candidates = [leading] + [
        one
        for one in others
        if one.probability >= LEAST_PROBABILITY or _fast_draws(one) >= _LEAST_FAST_DRAWS
    ]
    candidates = [replace(one, name=prefix + one.name) for one in candidates]
    parts, bridges = [], []
    for place, candidate in enumerate(candidates, start=1):
        label, own_seed = f"Verifying model {place} of {len(candidates)}", int(rng.integers(2**63))
        part, run = sample_candidate(model, candidate, draws, own_seed, settings.progress, label)
        parts.append(part)
        bridges.append(run.log_evidence(rng))

    names = ["Overall", *state.description.regions]
    contrasts = overall_and_regions(state.shares)
    first = 0 if state.main is None else 1  # The overall effect is not this average's.
    effects = [_effects_table(part, contrasts[first:], names[first:]) for part in parts]
    evidence = _marginal_likelihoods(candidates, *np.array(bridges).T)
    findings = [
        _judge(part, table, row)
        for part, table, row in zip(parts, effects, evidence.itertuples(), strict=True)
    ]
    verdicts = [verdict for verdict, _ in findings]
    sampling = pd.DataFrame(
        {"model": part.candidate.name, **asdict(part.mixing), "verdict": verdict}
        for part, verdict in zip(parts, verdicts, strict=True)
    )
    doubts = [text for _, texts in findings for text in texts]
    return _Checked(average.method, pd.concat(effects), evidence, sampling, doubts)


def _figures(marginals: Marginals) -> Array:
    return np.column_stack([marginals.mean(), marginals.sd(), *marginals.interval()])


def _fast_draws(candidate: Candidate) -> float:
    """How many independent draws the fast posterior is worth: infinitely many in closed form."""
    if isinstance(candidate.effects, Draws):
        return float(1 / (candidate.effects.weights**2).sum())
    return 0.0 if candidate.effects is None else np.inf


def _effects_table(part: Sampled, contrasts: Array, names: Sequence[str]) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    values, effects = part.draws["effect"] @ contrasts.T, part.candidate.effects
    nuts = _figures(Marginals(np.full(len(values), 1 / len(values)), values.T))
    kinds = [("mean", None), ("sd", None), ("quantile", 0.025), ("quantile", 0.975)]
    chains, sd = by_chain(values), nuts[:, [1]]
    error = np.column_stack(
        [array_stats.mcse(chains, chain_axis=0, draw_axis=1, method=m, prob=p) for m, p in kinds]
    )
    fast = np.full(nuts.shape, np.nan)
    if effects is not None:
        fast = _figures(effects.project(contrasts))
        error = np.hypot(error, sd * _UNIT_ERRORS / np.sqrt(_fast_draws(part.candidate)))
    allowed = _TOLERANCE * sd + _ERRORS * error
    figures = {"fast": fast, "nuts": nuts, "difference": fast - nuts, "mcse": error}
    figures |= {"allowed": allowed, "agrees": np.abs(fast - nuts) <= allowed}
    rows = {"region": np.repeat(names, 4), "statistic": np.tile(_STATISTICS, len(names))}
    columns = {name: figure.ravel() for name, figure in figures.items()}
    return pd.DataFrame({"model": part.candidate.name, **rows, **columns})


def _marginal_likelihoods(
    candidates: Sequence[Candidate], bridge: Array, error: Array
) -> pd.DataFrame:
    fast = np.array([candidate.log_evidence for candidate in candidates])
    probability = np.array([candidate.probability for candidate in candidates])
    if candidates[0].is_relative:
        fast += bridge[0] - fast[0]
    # Each model is measured against the leading one; that has only itself if it stands alone.
    gap, gap_error = fast - bridge, error
    if len(candidates) > 1:
        gap, gap_error = gap - gap[0], np.hypot(error, error[0])
    with np.errstate(divide="ignore"):
        reweighted = normalise(np.log(probability) + bridge - fast) * probability.sum()
    columns = {
        "model": [candidate.name for candidate in candidates],
        "fast": fast,
        "bridge": bridge,
        "difference": fast - bridge,
        "mcse": error,
        "agrees": np.abs(gap) <= _TOLERANCE + _ERRORS * gap_error,
        "probability": probability,
        "bridge_probability": reweighted,
    }
    return pd.DataFrame(columns)


def _judge(part: Sampled, effects: pd.DataFrame, evidence: Any) -> tuple[str, list[str]]:
    """One model's verdict, and what to warn of."""
    name = part.candidate.name
    if part.mixing.is_poor:
        return "inconclusive", [str(note) for note in part.mixing.warnings(name)]
    unclear, faults = [], []
    if (count := _fast_draws(part.candidate)) < _LEAST_FAST_DRAWS:
        unclear.append(
            f"The fast route has only {count:.0f} effective draws under {name}, too few to compare "
            "its effects with NUTS. Fit with more draws, or with pooled regions."
        )
    elif regions := list(dict.fromkeys(effects["region"][~effects["agrees"]])):
        faults.append(f"the effects of {listing(regions)}")
    if not evidence.mcse <= _MOST_BRIDGE_ERROR:
        unclear.append(
            f"The bridge-sampled log marginal likelihood of {name} has an error of "
            f"{evidence.mcse:.2g}, too large to compare. Raise draws."
        )
    elif not evidence.agrees:
        faults.append("the marginal likelihood")
    if faults:
        text = f"Under {name}, the fast route and sampling disagree on {' and on '.join(faults)}."
        return "disagrees", [text, *unclear]
    return "inconclusive" if unclear else "agrees", unclear


def _yes_or_no(flags: Any) -> list[str]:
    return ["yes" if flag else "NO" for flag in flags]


def _effect_columns(effects: pd.DataFrame) -> dict[str, list[str]]:
    """One model's effects, each as the fast figure and then that of NUTS."""
    places = decimals(effects["nuts"].iloc[1]) + 1
    columns = {"Region": list(effects["region"][::4])}
    for statistic, title in zip(_STATISTICS, ("Mean", "SD", "2.5%", "97.5%"), strict=True):
        rows = effects[effects["statistic"] == statistic]
        pairs = zip(rows["fast"], rows["nuts"], strict=True)
        columns[title] = [f"{fast:.{places}f} / {nuts:.{places}f}" for fast, nuts in pairs]
    columns["Agrees"] = _yes_or_no(effects["agrees"].to_numpy().reshape(-1, 4).all(axis=1))
    return columns
