"""`wpcn fit harvester` and `wpcn fit distortion`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.options import ForceOption, check_output
from wpcn_torch.runtime.errors import InputError, naming

app = typer.Typer(help="Fit a hardware model to measured points.", rich_markup_mode=None)

_POWERS = "W, mW, uW, nW, dBm or dBW"
_TABLE = "Write the points as eh_input_w and eh_output_w, even where a logistic curve fits them."
_WHERE = "Choose one of several curves, as in frequency=915, or pool them with frequency=all. Repeatable."


def _text(metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _command(model: str) -> Callable[..., None]:
    def command(
        path: Annotated[
            Path, typer.Argument(metavar="POINTS", help="A CSV or .xlsx file with a column for each power.")
        ],
        out: Annotated[Path | None, _text("FILE", "Set the keys in this scenario, with a plot beside it.")] = None,
        plot: Annotated[Path | None, _text("FILE", "Save the plot here instead, as .png, .pdf or .svg.")] = None,
        scenario: Annotated[str | None, _text("NAME|FILE", "A scenario whose other keys are saved too.")] = None,
        input_unit: Annotated[str | None, _text("UNIT", f"{_POWERS}, if the header does not say.")] = None,
        output_unit: Annotated[str | None, _text("UNIT", "The same, or a ratio: %, fraction, dB or dBc.")] = None,
        input_column: Annotated[str | None, _text("COLUMN", "Its heading, or its number from 1.")] = None,
        output_column: Annotated[str | None, _text("COLUMN", "Its heading, or its number from 1.")] = None,
        table: Annotated[bool, typer.Option("--table", help=_TABLE, hidden=model != "harvester")] = False,
        where: Annotated[list[str] | None, _text("COLUMN=VALUE", _WHERE)] = None,
        decimal: Annotated[str | None, _text("point|comma", "The decimal mark, if the numbers do not tell.")] = None,
        sheet: Annotated[str | None, _text("NAME", "The sheet, if several in a workbook hold numbers.")] = None,
        force: ForceOption = False,
    ) -> None:
        from wpcn_torch.files.overwrite import PICTURES
        from wpcn_torch.fitting import amplifier, harvester, outputs, points
        from wpcn_torch.model.scenario import Scenario

        if table and model != "harvester":
            raise InputError("--table is for the harvester only.")
        curve, fit_to = {
            "harvester": (points.HARVESTER, harvester.tabulate_harvester if table else harvester.fit_harvester),
            "distortion": (points.DISTORTION, amplifier.fit_distortion),
        }[model]
        base = None if scenario is None else Scenario.load(scenario)
        if out is not None:
            check_output(out, path, kind="scenario", force=True, suffixes=(".toml",))  # it is edited, not replaced
            plot = plot or out.with_suffix(".png")
        if plot is not None:
            check_output(plot, path, kind="fit", force=force, suffixes=PICTURES)

        columns = points.Column(input_column, input_unit), points.Column(output_column, output_unit)
        measured = points.read_points(path, curve, *columns, decimal, where or (), sheet)
        with naming(path):
            fit = fit_to(measured.input_w, measured.output_w)
        comments = [f"From {measured.source}.", *fit.notes]
        if out is not None:
            outputs.save_keys(out.expanduser(), fit, base, comments, model, force)
        if plot is not None:
            outputs.save_plot(plot, fit, measured)

        # Standard output is itself a scenario file.
        written = " and ".join(str(name) for name in (out, plot) if name)
        typer.echo("\n".join(f"# {comment}" for comment in comments))
        typer.echo("\n".join(f"{key} = {value!r}" for key, value in fit.keys.items() if value is not None))
        typer.echo(f"# Wrote {written}" if written else "# Nothing was saved: add --out FILE.toml for keys and a plot.")

    return command


app.command("harvester", help="Fit a curve or a table to received RF power (input) and harvested power (output).")(
    _command("harvester")
)
app.command("distortion", help="Fit k1, k2 and a cap to an antenna's signal (input) and distortion (output).")(
    _command("distortion")
)
