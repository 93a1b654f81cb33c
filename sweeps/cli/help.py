"""Help pages that say what to type after a flag, where typer would name a Python type."""

from typing import Any

from typer.core import TyperGroup

_WORDS = {"bool": "", "int": "N", "float": "NUMBER", "path": "PATH"}


class PlainHelp(TyperGroup):
    """The group of all commands."""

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
