"""Assembles the commands, and turns bad input into one message and exit status 2."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from wpcn_torch import __version__
from wpcn_torch.cli.groups import with_groups
from wpcn_torch.runtime.errors import InputError, InputWarning
from wpcn_torch.runtime.interrupts import safe_interrupts

# Each command is "module:name" in this package: a function, or a typer.Typer of subcommands.
COMMANDS = {
    "sample": "sample:sample",
    "solve": "solve:solve",
    "audit": "audit:audit",
    "limit": "limits:limit",
    "max-rate": "limits:max_rate",
    "max-secrecy-rate": "limits:max_secrecy_rate",
    "label": "label:label",
    "train": "train:train",
    "compare": "compare:compare",
    "sweep": "sweep:sweep",
    "plot": "plot:plot",
    "figures": "figures:figures",
    "bench": "bench:bench",
    "compile": "compile:compile_kernels",
    "inspect": "inspect:inspect",
    "fit": "fit:app",
}


def main(args: Sequence[str] | None = None) -> NoReturn:
    """Run `wpcn` with these arguments, by default the process's own, and exit with its status."""
    words = list(sys.argv[1:] if args is None else args) or ["--help"]
    app = build_app([words[0]] if words[0] in COMMANDS else list(COMMANDS))
    try:
        with _plain_warnings(), safe_interrupts():
            status = app(words, prog_name="wpcn", standalone_mode=False)
    except typer.TyperException as error:
        _refuse(error.format_message())
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        _refuse(f"{error.filename}: {error.strerror}" if error.filename and error.strerror else str(error))
    except MemoryError:
        _refuse("Out of memory. Try fewer draws at a time, or fewer workers.")
    sys.exit(status or 0)


def build_app(names: Sequence[str]) -> typer.Typer:
    """Import the named commands only."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # Rich would double the time to help, and take [2,9] for markup
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    app.callback()(_root)
    for name in names:
        module, attribute = COMMANDS[name].split(":")
        command = getattr(import_module(f"wpcn_torch.cli.{module}"), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(with_groups(command))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"wpcn {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Design a secure wireless-powered network for the least energy, and audit the design.

    Exit status: 0 when the command ran, 1 for a failed draw in solve or a violation in audit, 2 for bad input.
    """


def _refuse(message: str) -> NoReturn:
    typer.echo(f"error: {message}", err=True)
    sys.exit(2)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning about the input once, as one line."""
    with warnings.catch_warnings():
        usual = warnings.showwarning
        shown: set[str] = set()

        def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
            if not issubclass(category, InputWarning):
                usual(message, category, *args, **kwargs)
            elif str(message) not in shown:
                shown.add(str(message))
                typer.echo(f"warning: {message}", err=True)

        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield
