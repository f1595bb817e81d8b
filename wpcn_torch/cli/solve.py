"""`wpcn solve`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.channel_options import Reading, reads_channels
from wpcn_torch.cli.options import (
    ChannelsArgument,
    CheckpointOption,
    ForceOption,
    ScenarioOption,
    SeedOption,
    SetOption,
    WorkersOption,
    check_output,
    load_scenario,
)
from wpcn_torch.cli.printing import print_result
from wpcn_torch.cli.study_options import (
    SCHEMES,
    CertifyOption,
    EngineOption,
    GridPointsOption,
    ToleranceOption,
    ZoomOption,
    chosen_draws,
    count_help,
    read_scheme,
)
from wpcn_torch.runtime.errors import InputError

_DRAWN = 10


@reads_channels
def solve(
    path: ChannelsArgument = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save as .npz, .mat or a summary .csv.")] = None,
    scenario: ScenarioOption = "physical",
    settings: SetOption = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="fast, predict, exact, grid, ao or ao-printed.")] = "fast",
    engine: EngineOption = "native",
    scheme: Annotated[str, typer.Option(metavar="NAME", help=SCHEMES)] = "optimal",
    tau: Annotated[str | None, typer.Option(metavar="I,II", help="Fix both phases' seconds, as in 0.1,0.85.")] = None,
    certify: CertifyOption = False,
    tolerance: ToleranceOption = 1e-3,
    checkpoint: CheckpointOption = None,
    grid_points: GridPointsOption = 20,
    zoom: ZoomOption = 0,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help=count_help(_DRAWN))] = None,
    seed: SeedOption = 0,
    workers: WorkersOption = 1,
    force: ForceOption = False,
    *,
    reading: Reading,
) -> None:
    """Find each draw's design of least energy."""
    from dataclasses import replace

    import wpcn_torch as wpcn
    from wpcn_torch.files.result_files import SUFFIXES

    problem = load_scenario(scenario, settings)
    times = None if tau is None else _parse_times(tau)
    if out is not None:
        check_output(out, path, checkpoint, kind="result", force=force, suffixes=SUFFIXES)
    channels = chosen_draws(
        path, reading, count, problem, seed, _DRAWN, out is not None and out.suffix.lower() != ".csv"
    )

    started = time.perf_counter()
    result = wpcn.solve(
        channels,
        problem,
        method=method,
        engine=engine,
        tau=times,
        scheme=read_scheme(scheme),
        certify=certify,
        tolerance=tolerance,
        checkpoint=checkpoint,
        workers=workers,
        grid_points=grid_points,
        zoom=zoom,
        progress=sys.stderr.isatty(),
    )
    seconds = time.perf_counter() - started
    # Saved first, so that a closed pipe cannot lose the work.
    if out is not None:
        replace(result, seed=seed if path is None else None).save(out)
    print_result(result, f" in {seconds:.3g} s, start-up included")
    typer.echo("Nothing was saved: add --out FILE to keep the designs." if out is None else f"Wrote {out}")
    raise typer.Exit(int((result.status == "failed").any()))


def _parse_times(text: str) -> tuple[float, float]:
    try:
        charging, transmission = map(float, text.strip("()[] ").replace(",", " ").split())
    except ValueError:
        raise InputError(f"--tau needs two times in seconds, as in --tau 0.1,0.85, but got {text!r}.") from None
    return charging, transmission
