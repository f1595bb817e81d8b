"""Several curves in one file, such as one for each frequency: find the column that tells them apart, and choose one."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from wpcn_torch.files.sheets import Sheet
from wpcn_torch.runtime.errors import InputError, warn

_LEAST_POINTS = 3  # of a curve
_SHARE_IN_CURVES = 0.8  # of the points: a column of readings repeats a few values by chance
_LEAST_OVERLAP = 1.3  # how many times the curves cover the range of inputs; pieces of one curve cover it once


def choose(sheet: Sheet, conditions: Sequence[str]) -> tuple[Sheet, set[int]]:
    """Keep the rows that meet each COLUMN=VALUE. Also returns the columns whose curves the user pools with `all`."""
    pooled, kept = set(), list(sheet.rows)
    for condition in conditions:
        name, _, wanted = (part.strip() for part in condition.rpartition("="))
        if not name or not wanted:
            raise InputError(f"--where needs COLUMN=VALUE, as in --where frequency=915, but got {condition!r}")
        labels = _labels(sheet, column := sheet.column(name), kept)
        bare = {line: re.sub(r"(?<=\d)\s*[^\W\d]+$", "", label) for line, label in labels.items()}  # 915 of "915 MHz"
        if wanted.lower() == "all":
            pooled.add(column)
        elif not (kept := [line for line in kept if _key(wanted) in (_key(labels[line]), _key(bare[line]))]):
            raise InputError(f"no row has {wanted!r} in {sheet.label(column)}, only {_listed(labels.values())}")
    return sheet._replace(rows={line: sheet.rows[line] for line in kept}), pooled


def refuse_several(sheet: Sheet, inputs: Mapping[int, float], settled: set[int]) -> None:
    """Refuse points that a column other than the `settled` divides into curves. `inputs` gives each line's power."""
    for column, heading in enumerate(sheet.headings):
        if column not in settled and _divides(labels := _labels(sheet, column, inputs), inputs, heading):
            option = f"--where {heading if heading.isidentifier() else column + 1}"
            found = f"{sheet.label(column)} tells several curves apart: {_listed(labels.values())}"
            advice = f"Choose one, as in {option}={shlex.quote(next(filter(None, labels.values())))}"
            if not re.match(r"(?i)\W*(run|trial|rep(eat|etition)?)(?![a-z])", heading):
                raise InputError(f"{found}. {advice}, or pool them with {option}=all")
            return warn(f"{found}. They are pooled, as repeated measurements. {advice}")


def _labels(sheet: Sheet, column: int, lines: Iterable[int]) -> dict[int, str]:
    """These lines' cells. An empty one repeats the one above, as under a spreadsheet's merged cells."""
    label = ""
    filled = {line: (label := cells[column] or label) for line, cells in sheet.rows.items()}
    return {line: filled[line] for line in lines}


def _key(label: str) -> str:
    """Makes 915, 915.0 and 915,0 one value."""
    return re.sub(r"(\.\d*?)0*(?!\d)", lambda m: m[1].rstrip("."), "".join(label.lower().replace(",", ".").split()))


def _listed(labels: Iterable[str]) -> str:
    distinct = [label[:20] or "(empty)" for label in dict.fromkeys(labels)]
    return ", ".join(distinct[:8]) + ", ..." * (len(distinct) > 8)


def _divides(labels: dict[int, str], inputs: Mapping[int, float], heading: str) -> bool:
    """Whether the lines of each label are a curve, and the curves are over the same inputs."""
    rank, groups = {power: place for place, power in enumerate(sorted(set(inputs.values())))}, defaultdict(list)
    for line, label in labels.items():
        groups[_key(label)].append(rank[inputs[line]])
    curves = [places for places in groups.values() if len(set(places)) >= _LEAST_POINTS]
    overlap = sum(max(places) - min(places) for places in curves) >= _LEAST_OVERLAP * (len(rank) - 1)
    # A reading that flickers, such as a temperature, also makes groups. They lie neither in blocks nor on one grid.
    in_blocks = len(list(groupby(map(_key, labels.values())))) == len(groups)
    on_one_grid = sum(len(set(places)) for places in groups.values()) >= _LEAST_OVERLAP * len(rank)
    named = re.search(r"(?i)freq|hz\b", f"{heading} {next(iter(labels.values()), '')}")
    enough = len(curves) >= 2 and sum(map(len, curves)) >= _SHARE_IN_CURVES * len(inputs)
    return enough and overlap and bool(in_blocks or on_one_grid or named)
