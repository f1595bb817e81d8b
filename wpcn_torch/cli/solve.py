"""`wpcn sample` and `wpcn solve`."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import wpcn_torch as wpcn
from wpcn_torch.cli import options
from wpcn_torch.cli.options import SCHEMES, Draws, ForceOption, Problem, Proving, check_output, option, read_scheme
from wpcn_torch.cli.printing import SHOWN_DRAWS, print_result
from wpcn_torch.runtime.errors import InputError


def sample(
    out: Annotated[Path, option("--out FILE", "A .npz or .mat file.")],
    problem: Problem,
    count: options.CountOption = 1000,
    seed: options.SeedOption = 0,
    force: ForceOption = False,
) -> None:
    """Draw random channels and save them."""
    scenario = problem.load()
    check_output(out, kind="channels", force=force, suffixes=(".npz", ".mat"))
    channels = scenario.sample(count, seed=seed)
    channels.save(out)
    typer.echo(f"Wrote {channels} to {out}")


def solve(
    draws: Draws,
    solving: Proving,
    out: Annotated[Path | None, option("--out FILE", "Save as .npz, .mat or a summary .csv.")] = None,
    method: Annotated[str, option("--method NAME", "fast, predict, infer, exact, grid, ao or ao-printed.")] = "fast",
    scheme: Annotated[str, option("--scheme NAME", SCHEMES)] = "optimal",
    tau: Annotated[str | None, option("--tau I,II", "Fix both phases' seconds, as in 0.1,0.85.")] = None,
    explain: Annotated[bool, option("--explain", "Find single changes that cure the infeasible draws.")] = False,
    force: ForceOption = False,
) -> None:
    """Find each draw's design of least energy. By default, 10 channels are drawn."""
    from wpcn_torch.api.schemes import has_problem

    problem, times = draws.load(), None if tau is None else _parse_times(tau)
    if explain and (tau is not None or not has_problem(scheme) or ".py" in scheme):
        raise InputError("--explain needs free times, and a built-in scheme that designs for your hardware.")
    if out is not None:
        check_output(out, draws.path, solving.checkpoint, kind="result", force=force, suffixes=options.SUFFIXES)
    channels = draws.channels(problem, 10, for_beams=out is not None and out.suffix.lower() != ".csv")

    started = time.perf_counter()
    result = wpcn.solve(channels, problem, method, tau=times, scheme=read_scheme(scheme), **solving.keywords())
    seconds = time.perf_counter() - started
    # Saved first, so that a closed pipe cannot lose the work.
    if out is not None:
        replace(result, seed=draws.seed if draws.path is None else None).save(out)
    print_result(result, f" in {seconds:.3g} s, start-up included")
    if explain and len(shown := (result.status == "infeasible").nonzero()[0][:SHOWN_DRAWS]):
        for draw, cures in zip(shown, wpcn.explain(channels[shown], problem, scheme=scheme), strict=True):
            changes = " or ".join(f"{key}={value}".replace(" ", "") for key, value in cures.items())
            typer.echo(f"draw {draw} is cured by {changes or 'no single key that was tried'}")
    typer.echo("Nothing was saved: add --out FILE to keep the designs." if out is None else f"Wrote {out}")
    raise typer.Exit(int((result.status == "failed").any()))


def _parse_times(text: str) -> tuple[float, float]:
    try:
        charging, transmission = map(float, text.strip("()[] ").replace(",", " ").split())
    except ValueError:
        raise InputError(f"--tau needs two times in seconds, as in --tau 0.1,0.85, but got {text!r}.") from None
    return charging, transmission
