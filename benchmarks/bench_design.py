"""Regional sample size, beside simulating the same design once."""

from functools import partial

from bayes_mrct import design
from bayes_mrct.design import Binary, Continuous, Study, Survival
from benchmarks.harness import Figure, best_time

MEANS = Study(Continuous(1, 4), power=0.9)
PIVOTAL = [MEANS, Study(Continuous(2, 4), power=0.8)]
CO_PRIMARY = Study([Continuous(1, 4), Continuous(2, 7)], power=0.9, correlation=0.5)
RATES = Study(Binary(0.6, 0.5), power=0.9)
SMALL = Study(Binary(0.9, 0.8), alpha=0.05, size=312)
BINOMIAL = {"method": "binomial"}

# The study, the number of regions for Method 2 (none for Method 1), and options.
CASES = {
    "Method 1": (MEANS, None, {}),
    "Method 1, risk reduction": (
        Study(Survival(0.7), power=0.9),
        None,
        {"scale": "risk_reduction"},
    ),
    "Method 1, two studies": (PIVOTAL, None, {}),
    "Method 1, co-primary": (CO_PRIMARY, None, {}),
    "Method 1, binomial": (RATES, None, BINOMIAL),
    "Method 2, 4 regions": (MEANS, 4, {}),
    "Method 2, 4 regions, two studies": (PIVOTAL, 4, {}),
    "Method 2, 3 regions, co-primary": (CO_PRIMARY, 3, {}),
    "Method 2, 3 regions, binomial": (RATES, 3, BINOMIAL),
}


def _figure(case, work, baseline, limit):
    seconds = best_time(work, repeats=5 if limit < 1 else 2)
    target = f"under {limit} s" if limit >= 1 else f"under {1000 * limit:g} ms"
    name = "simulating 10,000 trials once"
    return Figure(f"Design: {case}", seconds, name, baseline, target, seconds < limit)


def _calls(study, regions, options):
    """Calculating the probability, solving for the fraction, and simulating."""
    if regions is None:
        probability, share, criterion = design.retention_probability, {"fraction": 0.2}, {}
    else:
        probability = design.same_direction_probability
        share = {"fractions": [0.1] + [0.9 / (regions - 1)] * (regions - 1)}
        criterion = {"criterion": "same_direction", "others": regions - 1}
    return (
        partial(probability, study, **share, **options),
        partial(design.regional_fraction, study, **criterion, **options),
        partial(design.simulate, study, replicates=10_000, **share, **options),
    )


def _benefit():
    question = {"criterion": "benefit", "regions": 5}
    simulation = partial(design.simulate, MEANS, fraction=0.12, replicates=10_000, **question)
    baseline = best_time(simulation, repeats=3)
    for case, work, most in [
        ("probability", partial(design.benefit_probability, MEANS, 0.12, 5), 0.2),
        ("fraction", partial(design.regional_fraction, MEANS, **question), 2),
    ]:
        seconds, name = best_time(work), "simulating 10,000 trials once"
        case = f"Design: {case}, benefit, 5 regions"
        yield Figure(
            case, seconds, name, baseline, f"at most {most} times", seconds <= most * baseline
        )


def measure():
    yield from _benefit()
    for case, arguments in CASES.items():
        probability, fraction, simulation = _calls(*arguments)
        baseline = best_time(simulation, repeats=2)
        yield _figure(f"probability, {case}", probability, baseline, 0.02)
        yield _figure(f"fraction, {case}", fraction, baseline, 0.2)
    for study, regions in [(RATES, None), (SMALL, 3), (RATES, 3)]:
        probability, fraction, simulation = _calls([study, study], regions, BINOMIAL)
        baseline = best_time(simulation, repeats=2)
        size = design.sample_size(study).total
        case = f"Method {2 if regions else 1}, binomial, two studies of {size:,}"
        yield _figure(f"probability, {case}", probability, baseline, 5)
        yield _figure(f"fraction, {case}", fraction, baseline, 5)
