"""The `sweeps` command: it parses, calls and prints."""

import io
import sys
from typing import Annotated

import typer

from sweeps.cli import design, fit, predict, report, sweep
from sweeps.cli.help import PlainHelp
from sweeps.errors import InputError
from sweeps.processes import collect_less
from sweeps.version import __version__


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sde-sweeps {__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    """The application, with every command."""
    app = typer.Typer(
        cls=PlainHelp, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )

    @app.callback()
    def describe(
        version: Annotated[
            bool, typer.Option("--version", help="Show the version.", callback=_show_version)
        ] = False,
    ) -> None:
        """Map where stochastic differential equation models can be told apart."""

    for commands in (sweep, predict, report, fit, design):
        commands.register(app)
    return app


def main() -> None:
    """Run the command line; bad input gives one message and exit code 2."""
    collect_less()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A log in an ASCII locale or a Windows code page has no τ, which must not end a run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="sweeps")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
