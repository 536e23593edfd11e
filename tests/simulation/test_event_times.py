import numpy as np
from scipy import stats

from bayes_mrct.simulation.event_times import Timeline

N = 40_000


def test_piecewise_hazards_with_a_delayed_effect_give_their_survival_function():
    timeline = Timeline(hazards=(0.2, 0.6, 0.3), cuts=(1.0, 2.5), delay=1.5)
    time, event = timeline.draw(np.random.default_rng(1), np.zeros(N, int), np.log(0.5), 0.4)

    def cdf(t):
        spent = np.clip(t[:, None] - [0, 1, 1.5, 2.5], 0, [1, 0.5, 1, np.inf])
        return -np.expm1(-np.exp(0.4) * spent @ [0.2, 0.6, 0.3, 0.15])

    assert event.all()
    assert stats.kstest(time, cdf).pvalue > 0.001


def test_a_late_region_is_followed_for_less_time():
    timeline = Timeline(hazards=(1e-9,), accrual=2, starts=(0, 1.5), end=5)
    region = np.repeat([0, 1], N)
    time, event = timeline.draw(np.random.default_rng(2), region, 0.0)
    assert not event.any()
    assert stats.kstest(time[:N], stats.uniform(3, 2).cdf).pvalue > 0.001
    assert stats.kstest(time[N:], stats.uniform(3, 0.5).cdf).pvalue > 0.001


def test_dropout_competes_with_the_event():
    timeline = Timeline(hazards=(0.3,), dropout=0.1)
    time, event = timeline.draw(np.random.default_rng(3), np.zeros(N, int), 0.0)
    assert stats.binomtest(int(event.sum()), N, 0.75).pvalue > 0.001
    assert stats.kstest(time, stats.expon(scale=2.5).cdf).pvalue > 0.001
