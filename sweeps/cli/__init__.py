"""The `sweeps` command: it parses, calls and prints."""

import io
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from sweeps.cli import design, fit, predict, sweep
from sweeps.errors import InputError
from sweeps.processes import collect_less
from sweeps.version import __version__

_WORDS = {"bool": "", "int": "N", "float": "NUMBER", "path": "PATH"}


class PlainHelp(TyperGroup):
    """The group of all commands. Its help says what to type after a flag, not a Python type."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _reword(self, ctx)
        super().format_help(ctx, formatter)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        command = super().get_command(ctx, cmd_name)
        if command is not None:
            _reword(command, ctx)
        return command


def _reword(command: Any, ctx: Any) -> None:
    for param in command.get_params(ctx):
        if param.param_type_name == "argument":  # Its name says what it is.
            param.display_type_rich = lambda ctx: None
        elif param.metavar is None:
            kind = param.display_type(ctx).strip("<>").removeprefix("list[").rstrip("]")
            param.metavar = kind if "|" in kind else _WORDS.get(kind.lower(), "TEXT")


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

    for command in (sweep.init, sweep.plan, sweep.run, sweep.merge, sweep.status, sweep.unlock):
        app.command()(command)
    app.command()(predict.predict)
    app.command()(sweep.report)
    fit.register(app)
    design.register(app)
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
