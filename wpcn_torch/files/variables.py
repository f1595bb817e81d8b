"""What every array format is reduced to, and the limit on how much a file may unpack to."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.runtime.errors import InputError

LIMIT_VARIABLE, DEFAULT_LIMIT_GIB = "WPCN_MAX_UNPACKED_GIB", 4.0
MAX_DEPTH = 16
BYTES_PER_NUMBER = 16  # whatever is stored ends as complex128
BYTES_PER_CELL = 256  # an array object of its own
UNNAMED = "data"  # what a file's one array is called, if the format has no names

# What marks the real part, before or after a name, and what may then mark the imaginary part.
_PARTS = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")]
_MARK = r"(?P<mark>real|re|r|imaginary|imag|im|i|q)"
_MARKED = (rf"(?i)(?P<base>.*?)[ _(]*{_MARK}\)?", rf"(?i){_MARK}[ _(]*(?P<base>.*?)\)?")

Shape = tuple[int, ...]
Value = Any  # an array; a dict for a struct; an array of objects for a cell array; or text that says what else it is

MATLAB_OBJECT = "a MATLAB object (a table, string, gpuArray or CVX variable?). Save plain numbers"


class Variable(NamedTuple):
    """An entry of a file, as its header describes it."""

    shape: Shape
    kind: str  # a NumPy type's name, "text", "cell", "struct", or what else it is
    load: Callable[[], Value]
    cell_axes: int = 0  # how many of the first axes were the indices of a cell array

    @property
    def numeric(self) -> bool:
        return self.kind.startswith(("int", "uint", "float", "complex"))


class Budget:
    """Counts the bytes that reading is about to allocate, and refuses past the limit."""

    def __init__(self) -> None:
        with decoding(f"{LIMIT_VARIABLE} must be a number"):
            self.limit_gib, self.spent = float(os.environ.get(LIMIT_VARIABLE) or DEFAULT_LIMIT_GIB), 0

    def spend(self, shape: Sequence[int], itemsize: int = BYTES_PER_NUMBER, depth: int = 0) -> None:
        """For one array, which lies `depth` cells or structs deep."""
        self.spent += BYTES_PER_CELL + abs(math.prod(map(int, shape))) * itemsize
        if depth > MAX_DEPTH:
            raise InputError(f"cells or structs are nested more than {MAX_DEPTH} deep")
        if not self.spent <= self.limit_gib * 2**30:
            raise InputError(
                f"too large: it unpacks to at least {self.spent / 2**30:.3g} GiB, and the limit is "
                f"{self.limit_gib:g} GiB. Split the draws over several files, or raise {LIMIT_VARIABLE}"
            )


@contextmanager
def decoding(fault: str = "the file is cut short or damaged") -> Iterator[None]:
    """Decoders raise nearly anything on damaged input. This turns it into an `InputError` that states the `fault`."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError("no permission to read it") from error
    except Exception as error:
        detail = str(error).partition("\n")[0][:120] or "it ends too soon"
        raise InputError(f"{fault} ({'it lacks ' * isinstance(error, KeyError)}{detail})") from error


def loaded(value: Value) -> Variable:
    """The entry for a value that is in memory already."""
    if isinstance(value, np.ndarray):
        return Variable(value.shape, kind_of(value.dtype), lambda: value)
    return Variable((), "struct" if isinstance(value, dict) else "object", lambda: value)


def kind_of(dtype: np.dtype) -> str:
    return {"U": "text", "S": "text", "O": "cell"}.get(dtype.kind, dtype.name)


def joined_pairs(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Replace two real arrays of one shape that are named as a pair, such as H_real and H_imag, by the complex H.

    The halves go, so that neither can be mistaken for the whole.
    """
    real = [name for name, each in variables.items() if each.numeric and "complex" not in each.kind]
    matches = (match for name in real for form in _MARKED if (match := re.fullmatch(form, name)))
    halves = {(match["base"], variables[match.string].shape, match["mark"].lower()): match.string for match in matches}
    joined = dict(variables)
    for base, shape, _ in halves:
        for marks in _PARTS:
            pair = [halves.get((base, shape, mark), "") for mark in marks]
            if base not in joined and all(name and name in joined for name in pair):
                joined[base] = _complex(*map(joined.pop, pair))
    return joined


def _complex(real: Variable, imaginary: Variable) -> Variable:
    return Variable(real.shape, "complex128", lambda: np.asarray(real.load() + 1j * imaginary.load().astype(float)))


def gather(items: Sequence[Value], shape: Shape) -> Value:
    """Make a cell array. Structs with the same fields become one struct of cell arrays: s(i).L and s{i}.L are s.L."""
    if items and all(isinstance(item, dict) and item.keys() == items[0].keys() for item in items):
        return items[0] if len(items) == 1 else {key: gather([item[key] for item in items], shape) for key in items[0]}
    return np.fromiter(items, object, len(items)).reshape(shape)
