import numpy as np
from scipy import stats

from bayes_mrct.simulation import SurvivalTrials

N = 40_000


def draw(seed, effect=0.0, log_hazard=0.0, sizes=(N // 2, N // 2), **arguments):
    """The times and events of patients who all have this effect."""
    trials = SurvivalTrials(sizes=sizes, **{"duration": 1e9} | arguments)
    rng, effects = np.random.default_rng(seed), np.full(sum(sizes), effect)
    return trials._outcomes(rng, trials._design, log_hazard, effects).outcomes.values()


def test_piecewise_hazards_with_a_delayed_effect_give_their_survival_function():
    time, event = draw(1, np.log(0.5), 0.4, hazard=(0.2, 0.6, 0.3), hazard_cuts=(1, 2.5), delay=1.5)

    def cdf(t):
        spent = np.clip(t[:, None] - [0, 1, 1.5, 2.5], 0, [1, 0.5, 1, np.inf])
        return -np.expm1(-np.exp(0.4) * spent @ [0.2, 0.6, 0.3, 0.15])

    assert event.all()
    assert stats.kstest(time, cdf).pvalue > 0.001


def test_a_late_region_is_followed_for_less_time():
    time, event = draw(2, sizes=(N, N), hazard=1e-9, accrual=2, starts=(0, 1.5), duration=5)
    assert not event.any()
    assert stats.kstest(time[:N], stats.uniform(3, 2).cdf).pvalue > 0.001
    assert stats.kstest(time[N:], stats.uniform(3, 0.5).cdf).pvalue > 0.001


def test_dropout_competes_with_the_event():
    time, event = draw(3, hazard=0.3, dropout=0.1)
    assert stats.binomtest(int(event.sum()), N, 0.75).pvalue > 0.001
    assert stats.kstest(time, stats.expon(scale=2.5).cdf).pvalue > 0.001
