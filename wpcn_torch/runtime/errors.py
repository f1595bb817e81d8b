"""What the package raises, or warns of, when its input is at fault."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input: a file, an array, a scenario value or an option. The message names the cause."""


class InputWarning(UserWarning):
    """Input that can be used, but probably does not mean what its author intended."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Start the message of any InputError raised within with the name of the file that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
