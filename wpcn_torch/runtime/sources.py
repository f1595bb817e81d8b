"""A digest of a module's source and of all that it imports from its own package."""

import hashlib
import re
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

# Parsing every file would add a third to the time of a first call from the cache.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|(?:.*\\\n)*.*)", re.MULTILINE)
_COMMENT_OR_ALIAS = re.compile(r"#.*|\bas +\w+")


@cache
def source_digest(module: str) -> str | None:
    """It depends on contents alone, so two copies of the package agree. None for a module without a source file."""
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    if file.suffix != ".py" or not file.is_file():
        return None
    root = file.parents[module.count(".") + (file.stem == "__init__")]
    found, pending = {file}, [file]
    while pending:
        fresh = _imports(root, pending.pop(), module.partition(".")[0]) - found
        found |= fresh
        pending += fresh
    return hashlib.sha256("\0".join(_text(path) for path in sorted(found)).encode()).hexdigest()


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def _imports(root: Path, file: Path, package: str) -> frozenset[Path]:
    def locate(module: str) -> Path | None:
        base = root.joinpath(*module.split("."))
        candidates = (base / "__init__.py", base.with_suffix(".py")) if module.partition(".")[0] == package else ()
        return next((path for path in candidates if path.is_file()), None)

    found = []
    for parent, listed in _IMPORT.findall(_COMMENT_OR_ALIAS.sub("", _text(file))):
        names = re.findall(r"[\w.*]+", listed)
        if parent:
            parent = resolve_name(parent, ".".join(file.parent.relative_to(root).parts))
            found += [locate(f"{parent}.{name}") or locate(parent) for name in names]
        else:
            found += map(locate, names)
    return frozenset(path for path in found if path)
