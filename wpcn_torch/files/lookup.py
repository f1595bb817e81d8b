"""Find a set of named arrays in a file, at its top or in a struct, and turn cell arrays into plain ones."""

from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from wpcn_torch.files.arrays import ArrayFile
from wpcn_torch.files.layout import show
from wpcn_torch.files.variables import Value, Variable, kind_of, loaded
from wpcn_torch.runtime.errors import InputError

_LISTED = 12


class MissingArrays(InputError):
    """The file lacks some of the names that were looked for."""


def check_keys(option: str, given: Mapping[str, object] | None, known: Collection[str]) -> None:
    if not isinstance(given, Mapping | None) or any(key not in known for key in given or ()):
        raise InputError(f"{option} must map one of {', '.join(known)} to its value, but got {given!r}")


def locate(
    file: ArrayFile, wanted: Sequence[str], optional: Collection[str], names: Mapping[str, str], option: str
) -> dict[str, str]:
    """The full names of the wanted arrays, and of those optional ones that lie beside them.

    `names` renames some, as the user's `option` does. The others must sit together, at the top or in a struct.
    """
    targets = {key: names.get(key, key) for key in wanted}
    at_top = all(name in file.variables and file.variables[name].kind != "struct" for name in targets.values())
    available = file.variables if at_top else file.contents

    def within(scope: str) -> dict[str, str]:
        found = {key: scope + name for key, name in targets.items() if scope + name in available}
        return {key: name for key, name in names.items() if key in targets and name in available} | found

    named = [_scope(name) for name in targets.values() if "." in name]
    for scopes in (named, ["", *map(_scope, available)]):  # a name such as test.L also chooses the struct
        candidates = [within(scope) for scope in dict.fromkeys(scopes)]
        complete = list({frozenset(each.items()): each for each in candidates if len(each) == len(targets)}.values())
        if len(complete) == 1:
            scope = _scope((found := complete[0])[wanted[0]])
            return {key: scope + key for key in optional if scope + key in available.keys() - found.values()} | found
    if complete:
        key = next(key for key in wanted if complete[0][key] != complete[1][key])
        several = _some([found[key] for found in complete])
        raise InputError(f"it holds several sets ({several}). Choose one, as in {option} {key}={complete[0][key]}")
    best = max(candidates, key=len)
    missing = [key for key in targets if key not in best]
    spare = {name.rpartition(".")[2].lower(): printable(name) for name in available if name not in best.values()}
    hints = [f"{key}={spare[near]}" for key in missing for near in get_close_matches(targets[key].lower(), spare)]
    raise MissingArrays(
        f"it has no array named {', '.join(targets[key] for key in missing)}. It holds {_some(list(available))}. "
        f"Map other names with {option}, as in {option} {hints[0] if hints else f'{missing[0]}=NAME'}"
    )


def numbers(file: ArrayFile, name: str, vectors: bool) -> Variable:
    """A located array, with its cells stacked along its first axes. For `vectors`, a row is as good as a column."""
    variable = file.variables.get(name) or file.contents[name]
    variable = file.contents.get(name, variable) if variable.kind == "struct" else variable  # H.real, H.imag is H
    return variable if variable.numeric and all(variable.shape) else _stack(name, variable.load(), file, vectors)


def printable(name: str) -> str:
    """A name from a file, safe to print on a terminal."""
    return name[:60] if name.isprintable() else ascii(name[:60])


def _stack(name: str, value: Value, file: ArrayFile, vectors: bool) -> Variable:
    if not isinstance(value, np.ndarray):
        raise InputError(f"{name} is {value if isinstance(value, str) else 'a struct, not an array of numbers'}")
    if not value.size or value.dtype.kind not in "iufcO":
        raise InputError(f"{name} holds {kind_of(value.dtype)}, not numbers" if value.size else f"{name} is empty")
    if value.dtype != object:
        return loaded(value)
    outer = [length for length in value.shape if length != 1]
    places = [",".join(str(i + file.from_matlab) for i in index or [0]) for index in np.ndindex(*outer)]
    labels = [f"{name}{{{place}}}" if file.from_matlab else f"{name}[{place}]" for place in places]
    cells = [_stack(label, cell, file, vectors) for label, cell in zip(labels, value.flat, strict=True)]
    arrays = [x.ravel() if vectors and x.size in x.shape else x for x in (cell.load() for cell in cells)]
    if odd := next((index for index, array in enumerate(arrays) if array.shape != arrays[0].shape), 0):
        raise InputError(
            f"the cells of {name} differ in size: {labels[0]} is {show(cells[0].shape)}, but {labels[odd]} is "
            f"{show(cells[odd].shape)}. Save each size in a file of its own"
        )
    stacked = np.stack(arrays).reshape([*outer, *arrays[0].shape])
    return loaded(stacked)._replace(cell_axes=len(outer) + cells[0].cell_axes)


def _scope(name: str) -> str:
    return name[: name.rfind(".") + 1]


def _some(names: Sequence[str]) -> str:
    return (", ".join(map(printable, names[:_LISTED])) or "nothing") + ", ..." * (len(names) > _LISTED)
