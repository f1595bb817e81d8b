"""Records: objects with named fields that kernels can change, and pass by reference."""

import sys
from dataclasses import dataclass
from typing import Any, TypeVar, cast, dataclass_transform

from numba import types
from numba.experimental import structref

Fields = TypeVar("Fields")


@dataclass_transform()
def record(fields: type[Fields]) -> type[Fields]:
    """Make a Numba StructRef of a class's annotated fields. Only kernels can reach the fields of a compiled one."""

    def widened(_: Any, typed: Any) -> Any:
        return tuple((name, types.unliteral(kind)) for name, kind in typed)

    # The cache finds both classes by their names in the module.
    where, plain = {"__module__": fields.__module__}, dataclass(eq=False)(fields)
    kind = structref.register(
        type(f"{fields.__name__}Type", (types.StructRef,), where | {"preprocess_fields": widened})
    )
    setattr(sys.modules[fields.__module__], kind.__name__, kind)
    # Only a kernel that runs as plain Python calls `__new__`.
    proxy = type(fields.__name__, (structref.StructRefProxy,), where | {"__new__": lambda _, *values: plain(*values)})
    structref.define_proxy(proxy, kind, list(fields.__annotations__))
    return cast(type[Fields], proxy)
