"""NUTS on the hardest builder, compiled as a user's would be. The validation runs the others."""

from tests.builders.cases import verified


def test_nuts_is_clean_without_events_and_gives_the_fast_posterior_and_evidence():
    result = verified("survival, sparse")
    assert result.verdict == "agrees"
    assert result.sampling["divergences"].sum() == 0
