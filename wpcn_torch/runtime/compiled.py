"""The decorators that make a function a kernel: compiled at its first call, cached on disk, and run without the GIL.

There is no fastmath, so that results do not depend on what is inlined where. A kernel may take another as an argument.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from wpcn_torch.runtime.dispatcher import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return cast(Function, Kernel(function, allocates=True))


def leaf(function: Function) -> Function:
    """Compile a function that allocates nothing, so that its array views need no reference counts."""
    return cast(Function, Kernel(function, allocates=False))
