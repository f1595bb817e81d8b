import sys
from types import SimpleNamespace

import pytest

from wpcn_torch.runtime import sources


@pytest.fixture
def digest(tmp_path_factory, monkeypatch):
    """The digest of pkg.top.caller, in a new copy of a small package."""

    def of(statement, callee="A = 1\n", unrelated=""):
        package = tmp_path_factory.mktemp("copy") / "pkg"
        files = {
            "top/caller.py": statement,
            "top/middle.py": "from pkg.low.callee import A",
            "low/__init__.py": "from .callee import A",
            "low/callee.py": callee,
            "low/unrelated.py": unrelated,
        }
        for name, text in files.items():
            (package / name).parent.mkdir(parents=True, exist_ok=True)
            (package / name).write_text(text)
        monkeypatch.setitem(sys.modules, "pkg.top.caller", SimpleNamespace(__file__=package / "top/caller.py"))
        return sources.source_digest.__wrapped__("pkg.top.caller")

    return of


@pytest.mark.parametrize(
    "statement",
    [
        "from pkg.low.callee import A",
        "from pkg.low.callee import *",
        "from pkg.low import (  # (a comment)\n    B,\n    callee as unrelated,\n)",
        "from pkg.low import A",
        "from pkg import low",
        "from . import middle",
        "from .middle import A",
        "from ..low.callee import A",
        "import pkg.low.callee",
        "import os, \\\n    pkg.low.callee as callee",
        "if True:\n    import pkg.top.middle",
    ],
)
def test_the_digest_follows_what_is_imported_and_not_the_place(digest, statement):
    first = digest(statement)
    assert digest(statement, unrelated="B = 1\n") == first
    assert digest(statement, callee="A = 2\n") != first


def test_a_kernel_outside_the_package_follows_the_package_too(digest, monkeypatch):
    first, read = digest("from wpcn_torch.runtime.compiled import leaf"), sources._text
    monkeypatch.setattr(sources, "_text", lambda file: read(file) + "#" * (file.name == "machine_code.py"))
    assert digest("from wpcn_torch.runtime.compiled import leaf") != first
