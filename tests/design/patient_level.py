"""Designs that are described twice: for `design`, and for the simulator that runs `fit`."""

import warnings
from dataclasses import replace

import numpy as np

import bayes_mrct as mrct
from bayes_mrct import design, simulation
from bayes_mrct.design import Accrual, Binary, Continuous, Count, Study, Survival

THRESHOLD = 0.9


def _continuous(sizes, difference, sd, prior=None, **hypothesis):
    endpoint = Continuous(difference, sd, better="higher", **hypothesis)
    trials = simulation.ContinuousTrials(
        sizes=sizes, effects=difference, sd=sd, better="higher", **hypothesis
    )
    return Study(endpoint, size=sum(sizes)), trials, prior


def _binary(sizes, treated, control):
    ratio = treated * (1 - control) / (control * (1 - treated))
    trials = simulation.BinaryTrials(
        sizes=sizes, ratios=ratio, control_risk=control, better="lower"
    )
    return Study(Binary(treated, control, measure="odds_ratio"), size=sum(sizes)), trials, None


def _count(sizes, ratio, rate):
    trials = simulation.CountTrials(sizes=sizes, ratios=ratio, control_rate=rate)
    return Study(Count(ratio, rate), size=sum(sizes)), trials, None


def _survival(sizes, ratio, events, opens=0):
    accrual = Accrual(end=18, hazard=0.03, opens=[opens, 0], dropout=0.002)
    study = Study(Survival(ratio), size=sum(sizes), events=events, accrual=accrual)
    starts = [opens, *[0] * (len(sizes) - 1)]
    trials = simulation.SurvivalTrials(
        sizes=sizes,
        ratios=ratio,
        hazard=0.03,
        accrual=18,
        duration=99,
        starts=starts,
        dropout=0.002,
    )
    return study, trials, None


DESIGNS = {
    "Continuous, 82 of 676": _continuous([82, 198, 198, 198], 1, 4),
    "Continuous, 20 of 140, five regions": _continuous([20, 30, 30, 30, 30], 2.2, 4),
    "Non-inferiority, 100 of 700": _continuous([100, 200, 400], 0, 4, noninferiority=1),
    "Continuous, block-count prior": _continuous(
        [82, 198, 198, 198], 1, 4, {"partitions": {"type": "block-count"}}
    ),
    "Odds ratio, 120 of 1,020": _binary([120, 300, 300, 300], 0.4, 0.5),
    "Odds ratio, 5% risk, 300 of 3,000": _binary([300, 900, 900, 900], 0.027, 0.05),
    "Rate ratio, 60 of 480": _count([60, 140, 140, 140], 0.7, 0.9),
    "Hazard ratio, 180 of 1,500": _survival([180, 440, 440, 440], 0.75, 508),
    "Hazard ratio, 300 of 1,500, opens late": _survival([300, 400, 400, 400], 0.75, 508, 12),
}


def _simulated(study, trials, prior, effect, replicates):
    """Whether each trial succeeds by its fixed-effects analysis, and whether the region passes."""
    sizes, effects = np.array(trials.sizes), list(trials.true_effects)
    if effect is not None:
        effects[0] = np.log(effect) if trials.ratios else effect
    if study.accrual:
        # The simulator ends on a date, which is set to the expected date of the planned event.
        regional = [effect, *[None] * (len(sizes) - 1)]
        dates = design.expected_events(
            study, fractions=sizes / sizes.sum(), regional_effects=regional
        )
        trials = replace(trials, duration=dates["time"][0])
    with warnings.catch_warnings(action="ignore", category=mrct.MrctWarning):
        result = mrct.simulate(
            trials,
            {"only": effects},
            replicates=replicates,
            prior=prior,
            methods=["bma", "fixed"] if effect is None else ["bma"],
            inference={"method": "laplace"},
            keep_replicates=True,
            workers=1,
        )
    kept = result.replicates.sel(scenario="only")
    passes = kept["prob_benefit"].sel(analysis="bma").to_numpy()[:, 0] > THRESHOLD
    return kept["overall_prob_benefit"].to_numpy()[-1] > 1 - study.alpha, passes


def compare(name, replicates):
    """Calculated and simulated pairs: unconditional, conditional, and with no regional effect."""
    study, trials, prior = DESIGNS[name]
    first, *others = trials.sizes
    question = (study, first / study.size, others, THRESHOLD)
    calculated = design.benefit_probability(*question, prior=prior)
    conditional = design.benefit_probability(*question, prior=prior, conditional=True)
    success, passes = _simulated(study, trials, prior, None, replicates)
    null = 1.0 if trials.ratios else -(trials.noninferiority or 0.0)
    return [
        (float(calculated), passes.mean()),
        (float(conditional), passes[success].mean()),
        (calculated.false_positive, _simulated(study, trials, prior, null, replicates)[1].mean()),
    ]
