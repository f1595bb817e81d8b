"""`wpcn sweep`."""

import math
import re
from typing import Annotated, Any

import typer

import wpcn_torch as wpcn
from wpcn_torch.cli import options
from wpcn_torch.cli.options import SCHEMES, Draws, FolderOption, ForceOption, Proving, listed, read_scheme
from wpcn_torch.cli.printing import print_rows
from wpcn_torch.files.scenario_files import key_name, parse_value
from wpcn_torch.runtime.errors import InputError

_VARY = "Values of a scenario key, as in rate_req=2,4,[2,9] or k3=0:2:8. KEY,KEY=... moves two together. Repeatable."
_METHODS = "fast (default), predict, infer, exact, grid, ao or ao-printed. Repeatable, or separated by commas."
_SCHEMES = f"{SCHEMES} By default, optimal. Repeatable, or separated by commas."
_COMPUTE = "max_rate, max_secrecy_rate or limit_KEY. To give them a budget of energy, vary budget_j. Repeatable."
_COMMON = "Average over the same draws at every value of this varied key. Repeatable."


def sweep(
    out: FolderOption,
    draws: Draws,
    solving: Proving,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUES", help=_VARY)] = None,
    method: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_METHODS)] = None,
    scheme: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_SCHEMES)] = None,
    common_across: Annotated[list[str] | None, typer.Option(metavar="KEY", help=_COMMON)] = None,
    compute: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_COMPUTE)] = None,
    scheduler: options.SchedulerOption = None,
    plot: Annotated[bool, typer.Option(help="Draw power and outage. `wpcn plot` draws them again.")] = True,
    force: ForceOption = False,
) -> None:
    """Average several methods and schemes over many draws, at each value of some keys, and draw them.

    By default, 100 channels are drawn. The same command resumes a run, and a larger --count extends it.
    """
    from wpcn_torch.studies.sweep.plan import make_points, refuse_repeats

    axes = [parse_vary(text) for text in vary or []]
    keys = [key for together, _ in axes for key in together]
    refuse_repeats("varied key", keys)
    problem, computed = draws.load(), list(map(key_name, listed(compute)))
    scenarios = [point.scenario for point in make_points(problem, dict(axes), ())]
    needing_most_links = max(scenarios, key=lambda each: (each.limits_bystanders, not each.mains))
    rows = wpcn.sweep(
        problem,
        vary=dict(axes),
        count=draws.count,
        out=out,
        channels=draws.given(needing_most_links, for_beams=False),
        methods=listed(method, "fast"),
        schemes=list(map(read_scheme, listed(scheme, "optimal"))),
        common_across=listed(common_across),
        compute=computed,
        seed=draws.seed,
        scheduler=scheduler,
        plot=plot,
        force=force,
        **solving.keywords(),
    )
    _print_rows(rows, keys, computed)
    figures = ", ".join(f"sweep-{name}" for name in ("power", "outage", *computed))
    typer.echo(f"Wrote to {out}: summary.csv, draws.csv" + f", and as .png and .pdf: {figures}" * plot)


def parse_vary(text: str) -> tuple[tuple[str, ...], list[Any]]:
    """Read KEY[,KEY]=VALUE[,VALUE...], where a value is a number, a [list] or a MATLAB range."""
    names, _, values = text.partition("=")
    keys = tuple(map(key_name, names.split(",")))
    items = [item.strip() for item in re.split(r",(?![^\[]*\])", values)]
    if not all(keys) or not all(items):
        raise InputError(f"--vary needs KEY=VALUE,VALUE,..., as in --vary rate_req=2,4,[2,9], but got {text!r}.")
    return keys, [value for item in items for value in (_range(item) if ":" in item else [parse_value(item)])]


def _range(text: str) -> list[float]:
    from wpcn_torch.studies.sweep.plan import MAX_POINTS

    try:
        first, *step, last = map(float, text.split(":"))
        (stride,) = step or [1.0]
        steps = math.floor((last - first) / stride + 1e-9)
    except (ValueError, ArithmeticError):
        steps = -1
    if not 0 <= steps < MAX_POINTS:
        raise InputError(f"A range is FIRST:LAST or FIRST:STEP:LAST, with 1 to {MAX_POINTS:,} values, not {text!r}.")
    return [float(f"{first + stride * index:.12g}") for index in range(steps + 1)]


def _print_rows(rows: list[dict[str, Any]], keys: list[str], computed: list[str]) -> None:
    from wpcn_torch.model.resuming import value_text

    def cells(row: dict[str, Any]) -> dict[str, Any]:
        return {
            **{key: value_text(row[key]) for key in keys},
            **{name: row[name] for name in ("method", "scheme", *computed)},
            "power (dBm)": round(row["power_dbm"], 2),
            "+/- (dB)": round(row["power_high_dbm"] - row["power_dbm"], 2),
            "paper's (dBm)": round(row["paper_power_dbm"], 2),
            "bit/Hz/J": float(f"{row['bits_per_joule']:.4g}"),
            "mean over": row["mean_draws"],
            "outage": f"{row['outage']:.1%}",
            **{name: row[name] for name in ("solved", "infeasible", "violated", "failed", "proved") if name in row},
        }

    print_rows(list(cells(rows[0])), (list(cells(row).values()) for row in rows))
    typer.echo("Means are over the draws on which every curve has a design, violated ones included; +/- is at 95%.")
    if any(row["solved"] + row["violated"] and not row["mean_draws"] for row in rows):
        typer.echo("A curve that serves under 90% of what the best one serves has no mean there: see own_power_dbm.")
    if any(abs(row["power_dbm"] - row["own_power_dbm"]) > 1 for row in rows):
        typer.echo("Some means move by over 1 dB with the few draws that another curve lacks: plot with --median.")
