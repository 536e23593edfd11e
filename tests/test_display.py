import math

from bayes_mrct.display import Facts, Figure, Paragraph, Table, as_html, as_text
from bayes_mrct.tables import numbers
from tests import trials


def test_a_terminal_leaves_out_details_and_figures():
    columns = {"Region": ["日本", "EU\x1b"], "Effect": numbers([-1.25, math.nan], 2)}
    blocks = [Table("Effects", columns, "A note."), Figure("forest", "A figure")]
    blocks += [Paragraph("For reports.", detail=True), Facts({"Seed": 1, "Method": "exact"})]
    assert as_text(blocks).splitlines() == [
        "Effects",
        "  Region  Effect",
        "  日本     -1.25",
        r"  EU\x1b       -",
        "  A note.",
        "",
        "Seed    1",
        "Method  exact",
    ]


def test_a_wide_table_divides_and_loses_no_cell():
    values = {f"A long heading of method {n} (95% CI)": [f"{n}" * 25] for n in range(6)}
    text = as_text([Table("Wide", {"Region": ["Asia"], **values})])
    assert max(map(len, text.splitlines())) <= 100
    assert text.count("Asia") == 2 and text.count("(95% CI)") == 6
    assert all(cells[0] in text for cells in values.values())


def test_a_long_table_says_how_many_rows_are_not_printed():
    assert "and 40 more rows" in as_text([Table("Long", {"Row": range(150)})])


def test_a_notebook_gets_tables_with_every_text_escaped():
    page = as_html(
        [Table("A & B", {"<i>": ["<script>"], "Effect": [1]}), Paragraph("No", detail=True)]
    )
    assert "A &amp; B" in page and "&lt;script&gt;</td>" in page and "&lt;i&gt;</th>" in page
    assert "No" not in page


def test_many_regions_are_printed_in_one_table():
    data = trials.frame("binary", [200] * 11, [0] * 11)
    prior = {"partitions": {"max_blocks": 1}}
    fit = trials.quiet_fit(trials.trial(data), trials.endpoint("binary"), prior, draws=100)
    assert str(fit).count("\n  R07 ") == fit._repr_html_().count(">R07</td>") == 1
    assert "- Risks, standardised" in str(fit)
