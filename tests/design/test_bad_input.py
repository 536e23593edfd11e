import pytest
from scipy import stats

from bayes_mrct import design
from bayes_mrct.design import Accrual, Binary, Continuous, Count, Study, Survival
from bayes_mrct.design import regional_fraction as solve
from bayes_mrct.design import retention_probability as method_1
from bayes_mrct.design import same_direction_probability as method_2
from bayes_mrct.errors import DataWarning, InputError

BARE = Study(power=0.9)
MEANS = Study(Continuous(1, 4), power=0.9)
RATES = Study(Binary(0.6, 0.5), power=0.9)
UNEVEN = Study(Binary(0.6, 0.5), size=2003, ratio=1.37)
CLASHING = Study([Binary(0.1, 0.05), Binary(0.95, 0.9)], power=0.8, correlation=0.9)
DROPOUT = Study(Survival(0.7), size=500, events=400, accrual=Accrual(18, 0.03, dropout=0.01))
EARLY = Study(Survival(0.7), size=900, events=40, accrual=Accrual(18, 0.03, opens=[15, 0]))
benefit = design.benefit_probability

CASES = {
    "threshold must lie in (0, 1), not 90": lambda: benefit(MEANS, 0.1, 4, threshold=90),
    "regions must be a whole number of at least 2": lambda: benefit(MEANS, 0.1, 1),
    "needs regions": lambda: solve(MEANS, criterion="benefit"),
    "scaled by a patient's SD": lambda: benefit(BARE, 0.1, 4),
    "superiority or non-inferiority": lambda: benefit(CLASHING, 0.1, 4),
    "prior has no key 'efect'": lambda: benefit(MEANS, 0.1, 4, prior={"efect": {}}),
    "The best is 0.62": lambda: solve(MEANS, 0.95, criterion="benefit", regions=3, threshold=0.999),
    "Raise the threshold": lambda: solve(MEANS, criterion="benefit", regions=4, threshold=0.7),
    "opens at time 20, but its accrual ends at time 18": lambda: Accrual(18, 0.1, opens=[20, 0]),
    "give 12, 0": lambda: Accrual(18, 0.1, opens=12),
    "dropout cannot be negative": lambda: Accrual(18, 0.1, dropout=-1),
    "needs 600 events": lambda: Study(Survival(0.7), size=500, events=600, accrual=Accrual(9, 1)),
    "at most 357": lambda: solve(DROPOUT),
    "before region 1 opens": lambda: method_1(EARLY, 0.2),
    "With accrual, give size": lambda: Study(Survival(0.7), events=300, accrual=Accrual(9, 1)),
    "one survival endpoint. It": lambda: Study(Continuous(1, 4), size=90, accrual=Accrual(9, 1)),
    "must be None": lambda: method_2(BARE, [0.5, 0.5], regional_effects=[1, 2], hold_overall=True),
    'only by method="normal"': lambda: method_2(RATES, [0.5] * 2, retention=0.3, method="binomial"),
    "sum to 0.9": lambda: method_2(BARE, [0.2, 0.3, 0.4]),
    "two or more regions": lambda: method_2(BARE, 0.2),
    "one list for each study": lambda: method_2(BARE, [[0.5, 0.5], [0.4, 0.6]]),
    "same regions": lambda: method_2([BARE] * 2, [[0.5, 0.5], [0.4, 0.3, 0.3]]),
    "For 90%, write 0.9": lambda: Study(power=90),
    "target must lie in": lambda: solve(BARE, 1),
    "fraction must lie in": lambda: method_1(BARE, 0),
    "retention must lie in": lambda: method_1(BARE, 0.2, retention=1),
    "finite number, not nan": lambda: method_1(BARE, float("nan")),
    "fraction has 2 values": lambda: method_1(BARE, [0.1, 0.2]),
    "true or false": lambda: method_1(BARE, 0.2, conditional="joint"),
    "single_arm must be": lambda: Study(power=0.9, single_arm="no"),
    "one-sided": lambda: Study(alpha=0.95, power=0.99),
    "treated probability": lambda: Binary(1, 0.5),
    "0, is no effect": lambda: Study(Continuous(0, 1), power=0.9),
    "1, is no effect": lambda: Study(Survival(1), events=300),
    "harmful": lambda: Study(Survival(1.2, better="lower"), events=300),
    "beyond the margin": lambda: Study(Count(1.3, 1, noninferiority=1.3), power=0.9),
    "needs better": lambda: Study(Continuous(0, 1, noninferiority=0.3), power=0.9),
    "not both": lambda: Continuous(0, 1, noninferiority=0.3, equivalence=0.3),
    "allows no difference": lambda: Survival(1, noninferiority=1),
    "For 10%, write 0.1": lambda: Binary(0.5, 0.5, equivalence=10),
    "has power and size": lambda: Study(Continuous(1, 4), power=0.9, size=100),
    "needs power": lambda: Study(size=100),
    "arm empty": lambda: Study(Continuous(1, 4), size=10, ratio=50),
    "event_probability": lambda: Study(Survival(0.7), size=500),
    "Give correlation": lambda: Study([Continuous(1, 4)] * 2, power=0.9),
    "endpoint must be": lambda: Study("survival", power=0.9),
    "list of two": lambda: method_1([BARE] * 3, 0.2),
    "describe them alike": lambda: method_1([MEANS, RATES], 0.2),
    "same direction": lambda: method_1([MEANS, Study(Continuous(-1, 4), power=0.9)], 0.2),
    "same kind": lambda: method_1(MEANS, 0.2, regional_effect=Binary(0.6, 0.5)),
    "measured as ratios": lambda: method_1(MEANS, 0.2, scale="risk_reduction"),
    "needs a noninferiority": lambda: method_1(MEANS, 0.2, margin_rule="difference"),
    "one Binary endpoint": lambda: method_1(MEANS, 0.2, method="binomial"),
    "empty arm": lambda: method_2(RATES, [0.0001, 0.9999], method="binomial"),
    "whole multiple": lambda: method_2([UNEVEN] * 2, [0.3, 0.7], method="binomial"),
    "too small to condition": lambda: method_1(
        Study(Continuous(0, 1, equivalence=0.1), size=20), 0.2
    ),
    "Did you mean 'retention'": lambda: solve(BARE, retension=0.5),
    "needs others": lambda: solve(BARE, criterion="same_direction"),
    "however few": lambda: solve(BARE, 0.4),
    "The best is 0.9000": lambda: solve(BARE, 0.95, joint=True),
    "an endpoint or a size": lambda: design.sample_size(BARE),
    "continuous distribution": lambda: method_1(BARE, 0.2, main_share=stats.norm(0.5, 0.1)),
    "exactly one of enrolled": lambda: design.extension_size(MEANS),
    "below the main cohort": lambda: design.extension_size(MEANS, enrolled=700),
    "Did you mean 'Japan'": lambda: design.allocations(
        MEANS, {"Japan": 0.1, "Others": 0.9}, protected=["japan"]
    ),
    "No patients can have": lambda: design.simulate(CLASHING, fraction=0.2),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input_is_explained(message):
    with pytest.raises(InputError) as caught:
        CASES[message]()
    assert message in str(caught.value)


def test_a_difference_given_as_the_margin_of_a_ratio_gets_a_warning():
    with pytest.warns(DataWarning, match="0.1 was read as a ratio, the same as 10"):
        Binary(0.3, 0.3, measure="risk_ratio", better="lower", noninferiority=0.1)
