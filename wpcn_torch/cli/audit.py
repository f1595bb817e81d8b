"""`wpcn audit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wpcn_torch.cli.groups import DesignReading, Problem, Reading
from wpcn_torch.cli.printing import SHOWN_DRAWS, counted, print_reasons, print_table
from wpcn_torch.runtime.errors import naming, warn

if TYPE_CHECKING:
    from wpcn_torch.verify.audit import Report

_DESIGN = "A result of solve, or a .npz, .mat or .pt file with tau, w, V, U and Z."


def audit(
    channels_path: Annotated[Path, typer.Argument(metavar="CHANNELS", help="A file of channels, as for solve.")],
    design_path: Annotated[Path, typer.Argument(metavar="RESULT", help=_DESIGN)],
    given: Problem,
    reading: Reading,
    design_reading: DesignReading,
) -> None:
    """Check designs, ours or your own, against every constraint. The default scenario is the result's own."""
    import wpcn_torch as wpcn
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


def _summarise(report: "Report") -> None:
    import numpy as np

    from wpcn_torch.verify.audit import TOLERANCE

    violated = report.has_design & ~report.holds
    verdicts = np.where(report.holds, "holds", np.where(violated, "violated", "no design"))
    print_table(
        ["draw", "verdict", "energy (J)", "least rate", "most leakage"],
        [
            [i, verdicts[i], report.energy[i], report.rate[i].min(), report.leakage[i].max()]
            for i in range(min(len(report), SHOWN_DRAWS))
        ],
        total=len(report),
    )
    rows = [
        [name, float(np.nanmin(slack)), int(np.nanargmin(slack)), int((slack < -TOLERANCE).sum())]
        for name, slack in report.slack.items()
        if not np.isnan(slack).all()
    ]
    if rows:
        print_table(["constraint", "least relative slack", "in draw", "draws broken"], rows)
    typer.echo(
        f"{counted(len(report), 'draw')}: {report.holds.sum()} valid, {violated.sum()} violated, "
        f"{(~report.has_design).sum()} without a design."
    )
    print_reasons(report.reason, violated)
