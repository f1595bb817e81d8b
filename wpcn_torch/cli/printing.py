"""Plain-text summaries of a batch, which stay short however many draws it has."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import typer

import wpcn_torch as wpcn

SHOWN_DRAWS, _SHOWN_ROWS = 10, 60


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_table(columns: Mapping[str, Any], shown: int = SHOWN_DRAWS) -> None:
    """Print the first rows of these columns, aligned under their names."""
    cells = [[name, *map(_cell, values[:shown])] for name, values in columns.items()]
    for line in zip(*([cell.rjust(max(map(len, column))) for cell in column] for column in cells), strict=True):
        typer.echo("  ".join(line))
    hidden = max(map(len, columns.values())) - shown
    typer.echo(f"... and {hidden:,} more\n" * (hidden > 0))


def print_rows(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print_table(dict(zip(header, zip(*rows, strict=True), strict=False)) or dict.fromkeys(header, ()), _SHOWN_ROWS)


def print_reasons(reasons: Any, chosen: Any) -> None:
    """Print the reasons of the first few draws in the mask `chosen`."""
    (draws,) = chosen.nonzero()
    for draw in draws[:SHOWN_DRAWS]:
        typer.echo(f"draw {draw}: {reasons[draw]}")
    if len(draws) > SHOWN_DRAWS:
        typer.echo(f"... and {len(draws) - SHOWN_DRAWS:,} more")


def print_result(result: "wpcn.Result", timing: str = "") -> None:
    """Print the first draws, the count of each status, and the mean over the valid designs."""
    from wpcn_torch.model.physics import watts_to_dbm
    from wpcn_torch.model.result import STATUSES

    power = result.energy / result.scenario.slot_s
    columns = {"draw": range(len(result)), "status": result.status, "energy (J)": result.energy}
    columns |= {"power (dBm)": watts_to_dbm(power), "tau_I (s)": result.tau[:, 0], "tau_II (s)": result.tau[:, 1]}
    print_table(columns | {"least secrecy rate": result.secrecy_rate.min(axis=1)})
    counts = ", ".join(f"{count} {name}" for name in STATUSES if (count := (result.status == name).sum()))
    typer.echo(f"{counted(len(result), 'draw')} by {result.method}{timing}: {counts}.")
    holds = (result.status == "optimal") | (result.status == "feasible")
    if holds.any():
        as_in_paper = f" ({watts_to_dbm(result.paper_power[holds].mean()):.2f} dBm as the paper counts it)"
        typer.echo(
            f"Mean over the {counted(holds.sum(), 'valid design')}: {result.energy[holds].mean():.6g} J, or "
            f"{watts_to_dbm(power[holds].mean()):.2f} dBm over the slot{'' if result.scenario.mains else as_in_paper}."
        )
    if (proved := holds & (result.lower_bound > 0)).any():
        excess = (result.energy[proved] / result.lower_bound[proved]).max() - 1
        typer.echo(f"Proved for {counted(proved.sum(), 'design')}: at most {100 * excess:.2g}% above the least energy.")
    if result.fallbacks.any():
        typer.echo(f"The native engine handed {counted(result.fallbacks.sum(), 'solve')} to CVXPY.")
    print_reasons(result.reason, ~holds)


def describe_channels(channels: "wpcn.Channels", convention: str | None) -> str:
    links, plain = (
        ", ".join(name for name, link in channels.links.items() if link.size),
        "hx" in str(convention).lower(),
    )
    unheard = "" if channels.eavesdroppers else " Without G, secrecy is not checked."
    received = "y=Hx. A user receives its row" if plain else "paper, not y=Hx. A user receives the conjugate of its row"
    return f"{channels!r}, with the links {links}.{unheard}\nConvention: {received} of the stored matrix times x."


def _cell(value: Any) -> str:
    return f"{value:.6g}".replace("nan", "-") if isinstance(value, float) else str(value)
