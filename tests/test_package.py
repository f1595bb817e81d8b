import subprocess
import sys

import pytest

import wpcn_torch as wpcn


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("name", wpcn.__all__)
def test_every_export_is_a_documented_class_or_function(name):
    assert callable(getattr(wpcn, name))
    assert getattr(wpcn, name).__doc__


def test_help_imports_no_heavy_library():
    code = """
import atexit, sys
heavy = {"torch", "cvxpy", "numba", "scipy", "matplotlib"}
atexit.register(lambda: print("loaded:", *heavy.intersection(sys.modules)))
from wpcn_torch.cli.app import main
main(["--help"])
"""
    out = run_python(code)
    assert "Commands:" in out
    assert out.endswith("loaded:\n")
