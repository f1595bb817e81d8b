"""Plain-text summaries of a batch, which stay short however many draws it has."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from wpcn_torch.model.channels import Channels
    from wpcn_torch.model.result import Result

SHOWN_DRAWS = 10


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]], total: int = 0) -> None:
    """Print aligned columns. `total` is the number of rows that there would be, had none been left out."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        typer.echo("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))
    if total > len(rows):
        typer.echo(f"... and {total - len(rows):,} more")
    typer.echo()


def print_reasons(reasons: Any, chosen: Any) -> None:
    """Print the reasons of the first few draws in the mask `chosen`."""
    (draws,) = chosen.nonzero()
    for draw in draws[:SHOWN_DRAWS]:
        typer.echo(f"draw {draw}: {reasons[draw]}")
    if len(draws) > SHOWN_DRAWS:
        typer.echo(f"... and {len(draws) - SHOWN_DRAWS:,} more")


def print_result(result: "Result", timing: str = "") -> None:
    """Print the first draws, the count of each status, and the mean over the valid designs."""
    from wpcn_torch.model.physics import watts_to_dbm
    from wpcn_torch.model.result import STATUSES

    power = result.energy / result.scenario.slot_s
    print_table(
        ["draw", "status", "energy (J)", "power (dBm)", "tau_I (s)", "tau_II (s)", "least secrecy rate"],
        [
            [
                i,
                result.status[i],
                result.energy[i],
                watts_to_dbm(power[i]),
                *result.tau[i],
                result.secrecy_rate[i].min(),
            ]
            for i in range(min(len(result), SHOWN_DRAWS))
        ],
        total=len(result),
    )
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


def describe_convention(convention: str) -> str:
    if convention.strip().lower() == "paper":
        return (
            "Convention: paper. A user receives the conjugate of its row of h times x. The other is --convention y=Hx."
        )
    return "Convention: y=Hx. A user receives its row of the stored matrix times x."


def describe_channels(channels: "Channels") -> str:
    ps, eve = channels.ps_antennas, channels.eve_antennas
    parts = [
        counted(len(channels), "draw"),
        counted(channels.users, "user"),
        f"{counted(channels.ap_antennas, 'antenna')} at the access point (ap)",
        f"{ps} at the power station (ps)" if ps else "no power station",
        *[counted(channels.bystanders, "bystander")] * (channels.bystanders > 0),
        f"{counted(channels.eavesdroppers, 'eavesdropper')} with {counted(eve, 'antenna')} (eve)"
        if eve
        else "no eavesdropper: without G, secrecy is not checked",
    ]
    return f"{', '.join(parts[:-1])}, and {parts[-1]}."


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.6g}"
    return str(value)
