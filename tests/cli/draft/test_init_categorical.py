"""Drafts for ordinal outcomes, and the offer of a binary outcome's other measures."""

import pytest

from bayes_mrct.cli.plan import read_plan
from tests import trials
from tests.cli.draft.test_init import init

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mrct.errors.MrctWarning")


def drafted(folder, kind, name, labels):
    data = trials.frame(kind)
    data[["region", "arm"]].assign(**{name: [labels[y] for y in data["y"]]}).to_csv(
        folder / "data.csv", index=False
    )
    return init(folder / "data.csv", folder / "plan.toml")[0]["endpoint"], folder / "plan.toml"


def completed(path, old="", new=""):
    text = path.read_text().replace('# better = ""', 'better = "lower"')
    path.write_text(text.replace(old, new))
    return read_plan(path).fit()


@pytest.mark.parametrize(
    ("name", "labels", "levels"),
    [
        ("mRS90", [0, 1, 2, 6], {}),
        ("AVALC", words := ["Absent", "MILD", "Moderate", "Severe"], {"levels": words}),
    ],
)
def test_a_known_scale_is_drafted_as_ordinal(tmp_path, name, labels, levels):
    endpoint, path = drafted(tmp_path, "ordinal", name, labels)
    assert endpoint == {"type": "ordinal", "outcome": name, **levels}
    assert len(completed(path).tables["cumulative_odds"]) == 3


def test_a_few_numbers_are_offered_as_levels(tmp_path):
    endpoint, path = drafted(tmp_path, "ordinal", "AVAL", [1, 2, 3, 4])
    assert endpoint["type"] == "continuous"
    assert 'type = "ordinal" and, low to high, levels = ["1", "2", "3", "4"]' in path.read_text()


def test_a_binary_outcome_is_offered_the_risk_difference(tmp_path):
    path = drafted(tmp_path, "binary", "response", ["N", "Y"])[1]
    assert completed(path, "# measure", "measure").measure == "risk_difference"
