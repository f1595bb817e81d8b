"""Assembles the commands, and turns bad input into one message and exit status 2."""

import inspect
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from functools import cache, wraps
from typing import Annotated, Any, NoReturn

import typer

from wpcn_torch import __version__
from wpcn_torch.cli import audit, compile, fit, inspecting, limits, solve, studies, sweep, train
from wpcn_torch.runtime.errors import InputError, InputWarning
from wpcn_torch.runtime.interrupts import safe_interrupts

COMMANDS: dict[str, Callable[..., None]] = {
    "sample": solve.sample,
    "solve": solve.solve,
    "audit": audit.audit,
    "limit": limits.limit,
    "max-rate": limits.max_rate,
    "max-secrecy-rate": limits.max_secrecy_rate,
    "label": train.label,
    "train": train.train,
    "compare": studies.compare,
    "sweep": sweep.sweep,
    "plot": studies.plot,
    "figures": studies.figures,
    "bench": studies.bench,
    "compile": compile.compile_kernels,
    "inspect": inspecting.inspect,
    "fit": fit.fit,
}
_VERSION = "Show the version and exit."
_HELP: Any = {"help_option_names": ["-h", "--help"], "max_content_width": 120}


def main(args: Sequence[str] | None = None) -> NoReturn:
    """Run `wpcn` with these arguments, by default the process's own, and exit with its status."""
    words = list(sys.argv[1:] if args is None else args) or ["--help"]
    # Rich would double the time to help, and take [2,9] for markup.
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(context_settings=_HELP)(_root)
    for name in [words[0]] if words[0] in COMMANDS else COMMANDS:
        app.command(name)(with_groups(COMMANDS[name]))
    show_once = cache(lambda text: typer.echo(f"warning: {text}", err=True))
    try:
        with warnings.catch_warnings(action="always", category=InputWarning), safe_interrupts():
            warnings.showwarning = lambda message, *_: show_once(str(message))
            sys.exit(app(words, prog_name="wpcn", standalone_mode=False) or 0)
    except typer.TyperException as error:
        refusal = error.format_message()
    except (InputError, OSError) as error:
        refusal = str(error)
    except MemoryError:
        refusal = "Out of memory. Try fewer draws at a time, or fewer workers."
    typer.echo(f"error: {refusal}", err=True)
    sys.exit(2)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer must see it, with a parameter for each field of its groups."""
    groups, flat = {}, []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            groups[name] = group
            flat += [each.replace(name=f"{name}_{key}") for key, each in inspect.signature(group).parameters.items()]
        else:
            flat.append(parameter)

    @wraps(command)
    def expanded(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{key: given.pop(f"{name}_{key}") for key in inspect.signature(group).parameters})
        command(**given)

    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])
    vars(expanded)["__signature__"], expanded.__annotations__ = signature, {each.name: each.annotation for each in flat}
    return expanded


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"wpcn {__version__}")
        raise typer.Exit


def _root(version: Annotated[bool, typer.Option("--version", callback=_show_version, help=_VERSION)] = False) -> None:
    """Design a secure wireless-powered network for the least energy, and audit the design.

    Exit status: 0 when the command ran, 1 for a failed draw in solve or a violation in audit, 2 for bad input.
    """
