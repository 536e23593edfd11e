import numpy as np
import pytest

from bayes_mrct.endpoints.survival.risk_table import RiskTable
from bayes_mrct.likelihoods import Design


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("seed", range(5))
def test_the_risk_sets_are_those_of_their_definition(seed, ties):
    """The times are heavily tied, some are 0 or -0, and some strata are empty or have one arm."""
    rng = np.random.default_rng(seed)
    stratum = rng.choice([0, 1, 3, 4, 7], 60, p=[0.4, 0.3, 0.05, 0.05, 0.2])
    treated = (rng.random(60) < 0.5) & (stratum != 3)
    design = Design(4, stratum // 2, treated, np.zeros((60, 0)))
    time = rng.choice([-0.0, 0.0, 0.5, 1.0, 2.0, 1e300], 60)
    event = rng.random(60) < 0.6
    risk = rng.lognormal(size=60)

    expected, counts, treated_events = [], [], 0
    for code in np.unique(stratum):
        for when in np.unique(time[event & (stratum == code)])[::-1]:
            at_risk = (stratum == code) & (time >= when)
            tied = at_risk & event & (time == when)
            for gone in np.arange(tied.sum() if ties == "efron" else 1) / tied.sum():
                present = at_risk - gone * tied
                expected.append(np.bincount(treated, present * risk, 2))
                counts.append(np.bincount(treated, present, 2))
            treated_events += (tied & treated).sum()

    table = RiskTable.of(design, time, event, stratum, ties)
    by_row = risk[table.patient] * (table.patient >= 0)
    assert table.at_risk(by_row) == pytest.approx(np.transpose(expected))
    assert table.numbers_at_risk() == pytest.approx(np.transpose(counts))
    assert table.by_region(np.ones(len(table.time))) == pytest.approx(design.totals(event).sum(1))
    assert table.treated_events.sum() == pytest.approx(treated_events)
