"""The joint model, on a simulated trial of LEADER's size."""

import warnings

import bayes_mrct as mrct
from benchmarks.harness import Figure, best_time, in_fresh_process
from tests.endpoints.joint.leader import leader_like


def analyse(patients, visits, max_blocks=2):
    """From the tables to all results, the marker's included."""
    trial = mrct.Trial(patients, "region", "arm", "placebo", id="id")
    marker = mrct.Marker("month", "hba1c", file=visits, knots=[3, 18])
    partitions = {"partitions": {"max_blocks": max_blocks}}
    endpoint = mrct.Joint("months", "event", marker=marker)
    fit = mrct.fit(trial, endpoint, {**partitions, "marker": partitions}, progress=False)
    return fit.to_dict(fit.consistency(1.3))


def _mixed_model_seconds(patients, visits):
    import statsmodels.formula.api as smf

    data = visits.merge(patients)
    for knot in (3, 18):
        data[f"past{knot}"] = (data["month"] - knot).clip(lower=0)
    model = smf.mixedlm("hba1c ~ region + arm * (month + past3 + past18)", data, groups="id")
    with warnings.catch_warnings(action="ignore"):
        return best_time(model.fit, 1)


def measure():
    tables = leader_like()
    baseline, mixed = "statsmodels MixedLM, the marker alone", _mixed_model_seconds(*tables)
    size = f"{len(tables[0]):,} patients, {len(tables[1]):,} visits"
    setup = "from benchmarks.bench_joint import *\ntables = leader_like()"
    megabytes = in_fresh_process(setup, "analyse(*tables)")[1]
    seconds = best_time(lambda: analyse(*tables), 3)
    met = seconds <= mixed / 2 and megabytes < 1024
    target = "half the baseline, under 1 GB"
    yield Figure(f"Joint: {size}, 64 pairs", seconds, baseline, mixed, target, met, megabytes)

    every = best_time(lambda: analyse(*tables, max_blocks=4), 2)
    met = every <= mixed / 2
    yield Figure("Joint: the same, all 225 pairs", every, baseline, mixed, "half the baseline", met)

    larger = leader_like(multiple=10)
    tenfold = best_time(lambda: analyse(*larger), 1)
    case, met = f"Joint: {len(larger[0]):,} patients, 64 pairs", tenfold <= 12 * seconds
    yield Figure(case, tenfold, "A tenth of the patients", seconds, "at most 12 times", met)
