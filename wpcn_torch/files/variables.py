"""What every array format is reduced to, and the limit on how much a file may unpack to."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from wpcn_torch.runtime.errors import InputError

DEFAULT_LIMIT_GIB = 4.0
LIMIT_VARIABLE = "WPCN_MAX_UNPACKED_GIB"
MAX_DEPTH = 16
BYTES_PER_NUMBER = 16  # whatever is stored ends as complex128
BYTES_PER_CELL = 256  # an array object of its own
UNNAMED = "data"  # what a file's one array is called, if the format has no names

# What marks the real part, before or after a name, and what may then mark the imaginary part.
_PARTS = {"real": ("imag", "imaginary"), "re": ("im",), "r": ("i",), "i": ("q",)}
_MARKED = (
    re.compile(r"(?P<base>.*?)[ _(]*(?P<mark>real|re|r|imaginary|imag|im|i|q)\)?", re.IGNORECASE),
    re.compile(r"(?P<mark>real|re|r|imaginary|imag|im|i|q)[ _(]*(?P<base>.*?)\)?", re.IGNORECASE),
)

Shape: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Unreadable:
    """Something that is no array. It is an error only if it is asked for."""

    what: str


MATLAB_OBJECT = Unreadable("a MATLAB object (a table, string, gpuArray or CVX variable?). Save plain numbers")

# A struct is a dict, and a cell array is an array of objects.
Value: TypeAlias = "np.ndarray | dict[str, Value] | Unreadable"


class Budget:
    """Counts the bytes that reading is about to allocate, and refuses past the limit."""

    def __init__(self) -> None:
        setting = os.environ.get(LIMIT_VARIABLE) or DEFAULT_LIMIT_GIB
        try:
            self.limit_gib = float(setting)
        except ValueError:
            self.limit_gib = math.nan
        if not self.limit_gib > 0:
            raise InputError(f"{LIMIT_VARIABLE} must be a positive number, not {setting!r}")
        self.spent = 0

    def spend(self, size: int) -> None:
        self.spent += size
        if self.spent > self.limit_gib * 2**30:
            raise InputError(
                f"too large: it unpacks to at least {self.spent / 2**30:.3g} GiB, and the limit is "
                f"{self.limit_gib:g} GiB. Split the draws over several files, or raise {LIMIT_VARIABLE}"
            )


@dataclass(frozen=True)
class Variable:
    """A file's top-level entry, as its header describes it."""

    shape: Shape
    kind: str  # a NumPy type's name, "text", "cell", "struct", or what else it is
    size: int  # in unpacked bytes; for a cell or struct, a lower bound
    load: Callable[[Budget], Value]

    @property
    def numeric(self) -> bool:
        return self.kind.startswith(("int", "uint", "float", "complex"))


@contextmanager
def decoding(fault: str = "the file is cut short or damaged") -> Iterator[None]:
    """Decoders raise nearly anything on damaged input. This turns it into an `InputError` that states the `fault`."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except PermissionError as error:
        raise InputError("no permission to read it") from error
    except MemoryError as error:
        raise InputError("too large for this machine's memory") from error
    except Exception as error:
        detail = str(error).partition("\n")[0][:120] or "it ends too soon"
        raise InputError(f"{fault} ({'it lacks ' * isinstance(error, KeyError)}{detail})") from error


def loaded(value: Value) -> Variable:
    """The entry for a value that is in memory already."""
    if isinstance(value, np.ndarray):
        return Variable(value.shape, kind_of(value.dtype), unpacked_size(value.shape), lambda _: value)
    return Variable((), "struct" if isinstance(value, dict) else "object", 0, lambda _: value)


def joined_pairs(items: dict[str, Any]) -> dict[str, Any]:
    """Replace two real arrays of one shape that are named as a pair, such as H_real and H_imag, by the complex H.

    The items are all values, or all `Variable`s. The halves go, so that neither can be mistaken for the whole.
    """
    entries = {name: item if isinstance(item, Variable) else loaded(item) for name, item in items.items()}
    real = [name for name, entry in entries.items() if entry.kind.startswith(("int", "uint", "float"))]
    matches = (match for name, form in product(real, _MARKED) if (match := form.fullmatch(name)))
    halves = {(match["base"], match["mark"].lower(), entries[match.string].shape): match.string for match in matches}
    joined = dict(items)
    for (base, mark, shape), name in halves.items():
        for other in filter(None, (halves.get((base, partner, shape)) for partner in _PARTS.get(mark, ()))):
            if base not in joined and {name, other} <= joined.keys():
                whole = _complex(entries[name], entries[other])
                del joined[name], joined[other]
                joined[base] = whole if isinstance(items[name], Variable) else whole.load(Budget())
    return joined


def _complex(real: Variable, imaginary: Variable) -> Variable:
    def load(budget: Budget) -> Value:
        return np.asarray(np.asarray(real.load(budget)) + 1j * np.asarray(imaginary.load(budget), np.float64))

    return Variable(real.shape, "complex128", real.size, load)


def kind_of(dtype: np.dtype) -> str:
    return {"U": "text", "S": "text", "O": "cell"}.get(dtype.kind, dtype.name)


def unpacked_size(shape: Sequence[int], itemsize: int = 0) -> int:
    if any(length < 0 for length in shape):
        raise ValueError("an axis has a negative length")
    return math.prod(map(int, shape)) * max(itemsize, BYTES_PER_NUMBER)


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"cells or structs are nested more than {MAX_DEPTH} deep")


def gather(items: Sequence[Value], shape: Shape) -> Value:
    """Make a cell array. Structs with the same fields become one struct of cell arrays: s(i).L and s{i}.L are s.L."""
    structs = [item for item in items if isinstance(item, dict)]
    if structs and len(structs) == len(items) and all(struct.keys() == structs[0].keys() for struct in structs):
        if len(structs) == 1:
            return structs[0]
        return {field: gather([struct[field] for struct in structs], shape) for field in structs[0]}
    cells = np.empty(len(items), object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells.reshape(shape)
