"""Plans for the International Stroke Trial's patient rows, which the project may not ship."""

from bayes_mrct.cli.plan import read_plan
from tests.support import public_data

DATA = """
[data]
file = "ist.csv"
region = "COUNTRY"
arm = "RXASP"
control = "N"
"""
DEATH_BY_REGION = f"""{DATA}missing = "drop"

[data.pooling]
"British Isles" = ["UK", "EIRE"]
"Southern Europe" = ["ITAL", "SPAI", "PORT", "GREE", "TURK", "ISRA"]
"Western Europe" = ["SWIT", "NETH", "SWED", "NORW", "BELG", "AUST", "FINL", "DENM", "FRAN"]
"Eastern Europe" = ["POLA", "CZEC", "HUNG", "SLOK", "SLOV", "ROMA"]
"Americas" = ["ARGE", "USA", "CANA", "BRAS", "CHIL"]
"Asia, Pacific and Africa" = ["AUSL", "NEW", "INDI", "SING", "HONG", "SRI", "JAPA", "SOUT"]

[endpoint]
type = "survival"
time = "TD"
event = "DIED"
covariates = ["AGE", "RCONSC"]
"""
DEATH_BY_COX = f"""{DEATH_BY_REGION.replace(', "RCONSC"', "")}baseline = "cox"
strata = ["RCONSC", "SEX"]

[compare]
methods = ["primary"]
"""
DEPENDENCE_BY_COUNTRY = f"""{DATA}where = {{ OCCODE = [1, 2, 3, 4] }}

[endpoint]
type = "binary"
outcome = "OCCODE"
event_values = [1, 2]
better = "lower"
covariates = ["AGE", "RCONSC"]

[prior]
partitions = {{ type = "block-count" }}
"""


def stroke_plan(text, folder):
    (folder / "ist.toml").write_text(text)
    return read_plan(folder / "ist.toml", public_data("ist.csv"))
