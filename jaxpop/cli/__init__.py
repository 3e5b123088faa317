"""The command line. Each command imports what it needs when it runs, so `--help` is quick."""

import atexit
import gc
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from jaxpop import __version__
from jaxpop._runtime.memory import reuse_memory
from jaxpop.cli import backtest, demo, fit, forecast, lifetable, project, read, stable
from jaxpop.cli.cache import keep_compiled_programs
from jaxpop.errors import InputError

BAD_INPUT = 2


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


def _bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer would list `--help <bool>`, as if a flag took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(
    cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)
for command in (
    demo.demo,
    read.read,
    fit.fit,
    forecast.forecast,
    project.project,
    backtest.backtest,
    lifetable.lifetable,
    stable.stable,
):
    app.command(cls=_Command)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxpop {__version__}")
        raise typer.Exit


@app.callback()
def jaxpop(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Age-structured population models: fit rates jointly, and forecast with intervals."""
    keep_compiled_programs()


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # The process is ours. Importing and tracing make many objects but little garbage, and
        # Python would search them all again and again, and once more on exit.
        gc.set_threshold(100_000, 20, 100)
        atexit.register(gc.freeze)
        # A thread that reads or compiles needs the interpreter often, and for a moment.
        sys.setswitchinterval(5e-4)
        reuse_memory()
    try:
        app(arguments, prog_name="jaxpop")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except (MemoryError, RuntimeError) as error:
        # XLA has one class for all its errors, and names the kind first.
        if isinstance(error, RuntimeError) and not str(error).startswith("RESOURCE_EXHAUSTED"):
            raise
        advice = "Check the step, and the number of years, draws and places."
        print(f"Error: out of memory. {error}".rstrip(), advice, sep="\n", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would complain again on closing stdout.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
