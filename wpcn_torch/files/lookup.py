"""Find a set of named arrays in a file, at its top or in a struct, and turn cell arrays into plain ones."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from wpcn_torch.files.arrays import ArrayFile
from wpcn_torch.files.layout import show
from wpcn_torch.files.variables import Unreadable, Value, Variable, loaded
from wpcn_torch.runtime.errors import InputError

_LISTED = 12


class MissingArrays(InputError):
    """The file lacks some of the names that were looked for."""

    count = 0


@dataclass(frozen=True)
class Numbers:
    """A numeric array, whose first `cell_axes` axes were the indices of a cell array."""

    array: np.ndarray
    cell_axes: int = 0


def check_keys(option: str, given: Mapping[str, object] | None, known: Collection[str]) -> None:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{option} must be a dict whose keys are among {', '.join(known)}")
    for key in given or ():
        if key not in known:
            raise InputError(f"{option} starts with one of {', '.join(known)}, not with {key!r}")


def contents(file: ArrayFile) -> dict[str, Variable]:
    """All arrays, with the fields of structs as "struct.field"."""
    containers = [name for name, variable in file.variables.items() if variable.kind in ("struct", "cell")]
    plain = {name: variable for name, variable in file.variables.items() if name not in containers}
    return plain | {name: loaded(value) for name, value in file.read(containers).items()}


def locate(file: ArrayFile, wanted: Sequence[str], names: Mapping[str, str], option: str) -> dict[str, str]:
    """Each wanted array's full name. `names` renames some; the others must sit together, at the top or in a struct."""
    targets = {key: names.get(key, key) for key in wanted}
    if all(name in file.variables and file.variables[name].kind != "struct" for name in targets.values()):
        return targets
    available = contents(file)

    def within(scope: str) -> dict[str, str]:
        places = {key: [scope + name, name] if key in names else [scope + name] for key, name in targets.items()}
        return {key: name for key, options in places.items() for name in reversed(options) if name in available}

    named_scopes = [_scope(name) for name in targets.values() if "." in name]
    for scopes in (named_scopes, ["", *map(_scope, available)]):
        candidates = [within(scope) for scope in dict.fromkeys(scopes)]
        complete = list({tuple(found.values()): found for found in candidates if len(found) == len(wanted)}.values())
        if len(complete) == 1:
            return complete[0]
    if complete:
        key = next(key for key in wanted if complete[0][key] != complete[1][key])
        raise InputError(
            f"it holds several sets of arrays ({_some([found[key] for found in complete])}). "
            f"Choose one, as in {option} {key}={complete[0][key]}"
        )
    best = max(candidates, key=len)
    missing = {key: name for key, name in targets.items() if key not in best}
    spare = [name for name in available if name not in best.values()]
    error = MissingArrays(
        f"it has no array named {', '.join(missing.values())}. It holds {_some(list(available)) or 'nothing'}. "
        f"Map other names with {option}, as in {option} {_example(missing, spare)}"
    )
    error.count = len(missing)
    raise error


def locate_beside(file: ArrayFile, located: str, wanted: Sequence[str]) -> dict[str, str]:
    """Those of `wanted` that sit beside an array already located."""
    scope = _scope(located)
    available = contents(file) if scope and wanted else file.variables
    return {key: scope + key for key in wanted if scope + key in available}


def read_numbers(file: ArrayFile, located: Mapping[str, str], vectors: Collection[str]) -> dict[str, Numbers]:
    """Read the located arrays. In the cells of those listed in `vectors`, a row is as good as a column."""
    found = file.read(name if name in file.variables else name.partition(".")[0] for name in located.values())
    return {key: _stack(name, found.get(name, {}), file.from_matlab, key in vectors) for key, name in located.items()}


def printable(name: str) -> str:
    """A name from a file, safe to print on a terminal."""
    return name[:60] if name.isprintable() else ascii(name[:60])


def _stack(name: str, value: Value, from_matlab: bool, vectors: bool) -> Numbers:
    if isinstance(value, Unreadable):
        raise InputError(f"{name} is {value.what}")
    if isinstance(value, dict):
        raise InputError(f"{name} is a struct, not an array of numbers")
    if not value.size:
        raise InputError(f"{name} is empty")
    if value.dtype != object:
        if value.dtype.kind not in "iufc":
            raise InputError(f"{name} holds {'text' if value.dtype.kind in 'US' else value.dtype}, not numbers")
        return Numbers(value)
    outer = [length for length in value.shape if length != 1]
    places = [",".join(str(i + from_matlab) for i in index or [0]) for index in np.ndindex(*outer)]
    labels = [f"{name}{{{place}}}" if from_matlab else f"{name}[{place}]" for place in places]
    cells = [_stack(label, cell, from_matlab, vectors) for label, cell in zip(labels, value.flat, strict=True)]
    arrays = [cell.array.ravel() if vectors and cell.array.size in cell.array.shape else cell.array for cell in cells]
    for label, cell, array in zip(labels, cells, arrays, strict=True):
        if array.shape != arrays[0].shape:
            raise InputError(
                f"the cells of {name} differ in size: {labels[0]} is {show(cells[0].array.shape)}, but {label} is "
                f"{show(cell.array.shape)}. Save each size in a file of its own"
            )
    return Numbers(np.stack(arrays).reshape([*outer, *arrays[0].shape]), len(outer) + cells[0].cell_axes)


def _scope(name: str) -> str:
    return name[: name.rfind(".") + 1]


def _some(names: Sequence[str]) -> str:
    shown = ", ".join(map(printable, names[:_LISTED]))
    return shown + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def _example(missing: Mapping[str, str], spare: Sequence[str]) -> str:
    by_ending = {name.rpartition(".")[2].lower(): name for name in spare if name.isprintable()}
    for key, name in missing.items():
        if close := get_close_matches(name.lower(), by_ending, n=1):
            return f"{key}={by_ending[close[0]]}"
    return f"{next(iter(missing))}=NAME"
