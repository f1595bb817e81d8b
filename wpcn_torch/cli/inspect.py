"""`wpcn inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from wpcn_torch.cli.channel_options import Reading, reads_channels
from wpcn_torch.cli.printing import counted, print_table
from wpcn_torch.runtime.errors import naming, warn

_SHOWN_ARRAYS = 60


@reads_channels
def inspect(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A .npz, .mat or .pt file.")], *, reading: Reading
) -> None:
    """Show what a file holds, and how it would be read as channels."""
    from wpcn_torch.files import inspection
    from wpcn_torch.files.arrays import ArrayFile
    from wpcn_torch.files.channel_files import read_channels
    from wpcn_torch.files.channel_layout import PLAIN
    from wpcn_torch.files.lookup import MissingArrays, printable

    with naming(path):
        file = ArrayFile(path)
        rows = [[printable(entry.name), entry.size, entry.kind, entry.note] for entry in inspection.entries(path)]
        typer.echo(f"{path}: {file.description}, {counted(len(rows), 'array')}\n")
        print_table(["name", "size", "type", "content"], rows[:_SHOWN_ARRAYS], total=len(rows))
        is_result = file.scalar("format") == "wpcn-result"
    if is_result:
        _describe_result(path)
        return
    with naming(path):
        try:
            read = read_channels(file, **reading)
        except MissingArrays as error:
            if reading.get("names"):
                raise
            # Looking into a file to learn its names is what this command is for, so that is no fault.
            typer.echo(f"It cannot be read as channels yet: {error}")
            return

    channels = read.channels
    typer.echo(
        f"As channels: {counted(len(channels), 'draw')}, {counted(channels.users, 'user')}, and antennas: "
        f"{channels.ps_antennas} at the power station (ps), {channels.ap_antennas} at the access point (ap), "
        f"{channels.eve_antennas} at the eavesdropper (eve).\n"
    )
    print_table(["link", "from", "axes as stored", "gain (dB)", "least", "greatest"], list(inspection.link_rows(read)))
    if read.convention == PLAIN:
        typer.echo("Convention: y = Hx, so each link is conjugated as it is read.")
    else:
        typer.echo("Convention: the paper's, y = H'x with H as stored. For y = Hx, add --convention y=Hx.")
    for doubt in inspection.doubts(read):
        warn(doubt)


def _describe_result(path: Path) -> None:
    from wpcn_torch.model.result import Result

    result = Result.load(path)
    typer.echo(f"It is a result: {result!r}, for {result.scenario!r}.")
