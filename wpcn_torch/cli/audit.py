"""`wpcn audit`."""

from pathlib import Path
from typing import Annotated

import typer

import wpcn_torch as wpcn
from wpcn_torch.cli.options import DesignReading, Problem, Reading
from wpcn_torch.cli.printing import counted, print_reasons, print_rows, print_table
from wpcn_torch.runtime.errors import naming, warn

_DESIGN = "A result of solve, or a .npz, .mat or .pt file with tau, w, V, U and Z."


def audit(
    channels_path: Annotated[Path, typer.Argument(metavar="CHANNELS", help="A file of channels, as for solve.")],
    design_path: Annotated[Path, typer.Argument(metavar="RESULT", help=_DESIGN)],
    given: Problem,
    reading: Reading,
    design_reading: DesignReading,
) -> None:
    """Check designs, ours or your own, against every constraint. The default scenario is the result's own."""
    from wpcn_torch.files.result_files import open_result
    from wpcn_torch.model.design import load_design

    with naming(design_path):
        _, ours = open_result(design_path)
    result = wpcn.Result.load(design_path) if ours else None
    problem = given.load("physical" if result is None else result.scenario)
    source = given.scenario or ("the physical preset" if result is None else f"the scenario stored in {design_path}")
    channels = reading.read(channels_path, problem)
    if result is not None and result.channels_hash:
        solved = channels[: len(result)]  # `solve --count` takes a file's first draws
        # The bystanders may be new to this audit.
        without_bystanders = wpcn.Channels(**{name: link for name, link in solved.links.items() if name not in "pq"})
        if result.channels_hash in (solved.digest(), without_bystanders.digest()):
            channels = solved
        elif len(result) == len(channels):
            warn(f"{design_path} was solved for other channels than those in {channels_path}.")
    options = design_reading.keywords()
    design = result if result is not None and not options else load_design(design_path, channels, problem, **options)
    report = wpcn.audit(channels, problem, design)
    typer.echo(f"Audited under {source}{', with ' + ', '.join(given.settings) if given.settings else ''}.\n")
    _summarise(report)
    raise typer.Exit(int((report.has_design & ~report.holds).any()))


def _summarise(report: "wpcn.Report") -> None:
    import numpy as np

    from wpcn_torch.verify.audit import TOLERANCE

    violated = report.has_design & ~report.holds
    verdicts = np.where(report.holds, "holds", np.where(violated, "violated", "no design"))
    columns = {"draw": range(len(report)), "verdict": verdicts, "energy (J)": report.energy}
    print_table(columns | {"least rate": report.rate.min(axis=1), "most leakage": report.leakage.max(axis=1)})
    slacks = {name: slack for name, slack in report.slack.items() if not np.isnan(slack).all()}
    rows = ([name, np.nanmin(slack), np.nanargmin(slack), (slack < -TOLERANCE).sum()] for name, slack in slacks.items())
    print_rows(["constraint", "least relative slack", "in draw", "draws broken"], rows)
    counts = f"{report.holds.sum()} valid, {violated.sum()} violated, {(~report.has_design).sum()} without a design"
    typer.echo(f"{counted(len(report), 'draw')}: {counts}.")
    print_reasons(report.reason, violated)
