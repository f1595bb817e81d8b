"""A digest of a module's source and of all that it imports from its own package or from this one."""

import hashlib
import re
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_THIS_PACKAGE = Path(__file__).parents[1]
# The users' own types and their files. No kernel may use anything of theirs, so an edit there recompiles nothing.
_PYTHON_ONLY = re.compile(r"wpcn_torch\.(files|model\.(arrays|channels|design|problem|result|scenario))\b")
# Parsing each file whole would slow every start.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|(?:.*\\\n)*.*)", re.MULTILINE)
_COMMENT_OR_ALIAS = re.compile(r"#.*|\bas +\w+")


@cache
def source_digest(module: str) -> str | None:
    """It depends on contents alone, so two copies of the package agree. None for a module without a source file."""
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    if file.suffix != ".py" or not file.is_file():
        return None
    package = file.parents[module.count(".") + (file.stem == "__init__")] / module.partition(".")[0]
    found, pending = {file}, [file]
    while pending:
        fresh = _imports(pending.pop(), package) - found
        found |= fresh
        pending += fresh
    return hashlib.sha256("\0".join(sorted(f"{path.name}\0{_text(path)}" for path in found)).encode()).hexdigest()


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def _imports(file: Path, package: Path) -> frozenset[Path]:
    packages = {known.name: known for known in (_THIS_PACKAGE, package)}
    root = (_THIS_PACKAGE if file.is_relative_to(_THIS_PACKAGE) else package).parent

    def locate(module: str) -> Path | None:
        first, *rest = module.split(".")
        if first not in packages or _PYTHON_ONLY.match(module):
            return None
        base = packages[first].joinpath(*rest)
        return next((path for path in (base / "__init__.py", base.with_suffix(".py")) if path.is_file()), None)

    found = []
    for parent, listed in _IMPORT.findall(_COMMENT_OR_ALIAS.sub("", _text(file))):
        names = re.findall(r"[\w.*]+", listed)
        if parent:
            parent = resolve_name(parent, ".".join(file.parent.relative_to(root).parts))
            found += [locate(f"{parent}.{name}") or locate(parent) for name in names]
        else:
            found += map(locate, names)
    return frozenset(path for path in found if path)
