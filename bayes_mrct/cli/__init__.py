"""The ``bayes-mrct`` command.

Each command is one module with a function ``command``. They import the numerical libraries
inside that function, so that ``--help`` answers at once.
"""

import sys
import warnings

import typer

from bayes_mrct.cli import analyze, design, init, simulate
from bayes_mrct.errors import ConvergenceError, InputError, MrctWarning

app = typer.Typer(
    help="Bayesian analysis of multi-regional clinical trials.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command("demo")(analyze.demo)
app.command("init")(init.command)
app.command("analyze")(analyze.command)
app.command("simulate")(simulate.command)
app.command("design")(design.command)


def main() -> None:
    """Run the command line. Bad input exits 2 with one message; a failed computation exits 1."""
    # Commands print the warnings that their results carry.
    warnings.simplefilter("ignore", MrctWarning)
    try:
        app(prog_name="bayes-mrct")
    except (InputError, OSError, ConvergenceError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, ConvergenceError) else 2)
