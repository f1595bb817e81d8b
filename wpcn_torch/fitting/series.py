"""Several curves in one file, such as one for each frequency: find the column that tells them apart, and choose one."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from wpcn_torch.files.sheets import Sheet
from wpcn_torch.runtime.errors import InputError, warn

_POOLED = "all"
_LEAST_POINTS = 3  # of a curve
_SHARE_IN_CURVES = 0.8  # of the points: a column of readings repeats a few values by chance
_LEAST_OVERLAP = 1.3  # how many times the curves cover the range of inputs; pieces of one curve cover it once
_SHOWN_VALUES = 8
_FREQUENCY = re.compile(r"freq|hz\b", re.IGNORECASE)
_REPETITION = re.compile(r"\W*(run|trial|rep(eat|etition)?)(?![a-z]).*", re.IGNORECASE)

Inputs = Mapping[int, float]  # line → input power


def choose(sheet: Sheet, conditions: Sequence[str]) -> tuple[Sheet, set[int]]:
    """Keep the rows that meet each COLUMN=VALUE. Also returns the columns whose curves the user pools."""
    pooled, kept = set(), {row.line for row in sheet.rows}
    for condition in conditions:
        name, _, wanted = (part.strip() for part in condition.rpartition("="))
        if not name or not wanted:
            raise InputError(f"--where needs COLUMN=VALUE, as in --where frequency=915, but got {condition!r}")
        column = sheet.column(name)
        if wanted.lower() == _POOLED:
            pooled.add(column)
        else:
            labels = {line: label for line, label in _labels(sheet, column).items() if line in kept}
            kept = {line for line, label in labels.items() if _key(wanted) in (_key(label), _bare(label))}
            if not kept:
                raise InputError(f"no row has {wanted!r} in {sheet.label(column)}, only {_listed(labels.values())}")
    return replace(sheet, rows=[row for row in sheet.rows if row.line in kept]), pooled


def refuse_several(sheet: Sheet, inputs: Inputs, fitted: tuple[int, int], pooled: set[int]) -> None:
    """Refuse points that another column divides into curves."""
    for column in sorted(set(range(sheet.width)) - {*fitted, *pooled}):
        labels = {line: label for line, label in _labels(sheet, column).items() if line in inputs}
        heading = sheet.heading(column)
        if not _divides(labels, inputs, heading):
            continue
        option = f"--where {heading if heading.isidentifier() else column + 1}"
        found = f"{sheet.label(column)} tells several curves apart: {_listed(labels.values())}"
        advice = f"Choose one, as in {option}={shlex.quote(next(filter(None, labels.values())))}"
        if not _REPETITION.fullmatch(heading):
            raise InputError(f"{found}. {advice}, or pool them with {option}={_POOLED}")
        warn(f"{found}. They are pooled, as repeated measurements. {advice}")
        return


def _labels(sheet: Sheet, column: int) -> dict[int, str]:
    """Each line's cell. An empty one repeats the one above, as under a spreadsheet's merged cells."""
    label = ""
    return {row.line: (label := row.cell(column) or label) for row in sheet.rows}


def _key(label: str) -> float | str:
    """Makes 915, 915.0 and 915,0 one value."""
    try:
        return float(label.replace(",", "."))
    except ValueError:
        return "".join(label.lower().split())


def _bare(label: str) -> float | str:
    """The number in "915 MHz"."""
    return _key(re.sub(r"(?<=\d)\s*[^\W\d]+$", "", label))


def _listed(labels: Iterable[str]) -> str:
    distinct = [label[:20] or "(empty)" for label in dict.fromkeys(labels)]
    return ", ".join(distinct[:_SHOWN_VALUES]) + (", ..." if len(distinct) > _SHOWN_VALUES else "")


def _divides(labels: dict[int, str], inputs: Inputs, heading: str) -> bool:
    groups = defaultdict(list)
    for line, label in labels.items():
        groups[_key(label)].append(line)
    # A reading that flickers, such as a temperature, also makes groups. They lie neither in blocks nor on one grid.
    in_blocks = len(list(groupby(map(_key, labels.values())))) == len(groups)
    per_group = sum(len({inputs[line] for line in lines}) for lines in groups.values())
    on_one_grid = per_group >= _LEAST_OVERLAP * len(set(inputs.values()))
    named = _FREQUENCY.search(f"{heading} {next(iter(labels.values()), '')}")
    return bool(in_blocks or on_one_grid or named) and _overlap(list(groups.values()), inputs)


def _overlap(groups: list[list[int]], inputs: Inputs) -> bool:
    """Whether these groups of lines are curves over the same inputs."""
    rank = {power: place for place, power in enumerate(sorted(set(inputs.values())))}
    ranks = [[rank[inputs[line]] for line in lines] for lines in groups]
    curves = [places for places in ranks if len(set(places)) >= _LEAST_POINTS]
    if len(curves) < 2 or sum(map(len, curves)) < _SHARE_IN_CURVES * len(inputs):
        return False
    return sum(max(places) - min(places) for places in curves) >= _LEAST_OVERLAP * (len(rank) - 1)
