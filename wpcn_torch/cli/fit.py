"""`wpcn fit harvester` and `wpcn fit distortion`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import wpcn_torch as wpcn
from wpcn_torch.cli.options import ForceOption, check_output, option
from wpcn_torch.files.overwrite import PICTURES
from wpcn_torch.runtime.errors import InputError, naming

_TABLE = "Write a harvester's points as eh_input_w and eh_output_w, even where a logistic curve fits them."
_WHERE = "Choose one of several curves, as in frequency=915, or pool them with frequency=all. Repeatable."


def fit(
    model: Annotated[Literal["harvester", "distortion"], typer.Argument(metavar="harvester|distortion")],
    path: Annotated[Path, typer.Argument(metavar="POINTS", help="A CSV or .xlsx file with a column for each power.")],
    out: Annotated[Path | None, option("--out FILE", "Set the keys in this scenario, with a plot beside it.")] = None,
    plot: Annotated[Path | None, option("--plot FILE", "Save the plot here instead, as .png, .pdf or .svg.")] = None,
    scenario: Annotated[str | None, option("--scenario NAME|FILE", "Save this scenario's other keys too.")] = None,
    input_unit: Annotated[str | None, option("--input-unit UNIT", "Such as mW or dBm, if no heading says.")] = None,
    output_unit: Annotated[str | None, option("--output-unit UNIT", "The same, or %, fraction, dB or dBc.")] = None,
    input_column: Annotated[str | None, option("--input-column COLUMN", "Its heading, or its number from 1.")] = None,
    output_column: Annotated[str | None, option("--output-column COLUMN", "The same, for the output.")] = None,
    table: Annotated[bool, option("--table", _TABLE)] = False,
    where: Annotated[list[str] | None, option("--where COLUMN=VALUE", _WHERE)] = None,
    decimal: Annotated[str | None, option("--decimal point|comma", "The mark, if the numbers do not tell.")] = None,
    sheet: Annotated[str | None, option("--sheet NAME", "The sheet, if several in a workbook hold numbers.")] = None,
    force: ForceOption = False,
) -> None:
    """Fit a hardware model to measured points.

    harvester: a curve or a table, to the received RF power (input) and the harvested power (output).

    distortion: k1, k2 and a cap, to an antenna's signal (input) and its distortion (output).
    """
    from wpcn_torch.fitting import amplifier, harvester, points, saving
    from wpcn_torch.studies.fit_plot import plot_fit

    if table and model != "harvester":
        raise InputError("--table is for the harvester only.")
    curve = points.HARVESTER if model == "harvester" else points.DISTORTION
    fits = {"harvester": harvester.fit_harvester, "distortion": amplifier.fit_distortion}
    base = None if scenario is None else wpcn.Scenario.load(scenario)
    if out is not None:
        check_output(out, path, kind="scenario", force=True, suffixes=(".toml",))  # it is edited, not replaced
    if plot := plot or (out and out.with_suffix(".png")):
        check_output(plot, path, kind="fit", force=force, suffixes=PICTURES)

    columns = points.Column(input_column, input_unit), points.Column(output_column, output_unit)
    input_w, output_w, source = points.read_points(path, curve, columns, decimal, where or (), sheet)
    with naming(path):
        found = (harvester.tabulate_harvester if table else fits[model])(input_w, output_w)
    found.notes.insert(0, f"From {source}.")
    if out is not None:
        saving.save_keys(out.expanduser(), found, base, model, force)
    if plot is not None:
        plot_fit(plot, curve, found, input_w, output_w)

    # Standard output is itself a scenario file.
    written = " and ".join(str(name) for name in (out, plot) if name)
    typer.echo("\n".join(f"# {note}" for note in found.notes))
    typer.echo("\n".join(f"{key} = {value!r}" for key, value in found.keys.items() if value is not None))
    typer.echo(f"# Wrote {written}" if written else "# Nothing was saved: add --out FILE.toml for keys and a plot.")
