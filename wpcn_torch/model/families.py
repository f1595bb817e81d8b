"""Conditions as the statement writes them, a kind at a time, and their way into one table."""

from collections.abc import Sequence
from functools import lru_cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.linalg.arrays import Whole
from wpcn_torch.model.conditions import KINDS, PSI, U


class Family(NamedTuple):
    """Conditions of one kind, for a batch. Rows go listener by listener, and numbers broadcast to the shapes given."""

    kind: str
    listeners: Any  # (draw, listener, column, antenna)
    constant: Any  # (draw, row)
    beams: Any  # (draw, row, beam)
    jamming: Any  # (draw, row, station)
    distortion: Any  # (draw, row, station)
    radii: Any = None  # (draw, listener, column, station); None bounds a trace, with no ball
    sign: int = 0  # if not 0, the rows take the beams in turn
    rate: Any = 0.0  # (draw, row)


def tabulate(families: Sequence[Family], draws: int, beams: int, xp: ModuleType) -> dict[str, Any]:
    """Return the fields of `Conditions` that hold these families."""
    shapes: tuple[Any, ...] = tuple(
        (f.kind, *f.listeners.shape[1:3], f.constant.shape[1], f.sign, f.radii is not None) for f in families
    )
    table, antennas = _table(shapes, beams), families[0].listeners.shape[3]
    columns = sum(listeners * width for _, listeners, width, *_ in shapes)
    channels = xp.zeros((draws, columns, antennas), dtype=xp.complex128)
    radii, weights, constant, rate = (
        xp.zeros((draws, *shape), dtype=xp.float64)
        for shape in ((columns, 2), (len(table), beams + 4), *[(len(table),)] * 2)
    )
    rows = own = slice(0, 0)
    for family, (_, listeners, width, count, sign, has_balls) in zip(families, shapes, strict=True):
        rows, own = slice(rows.stop, rows.stop + count), slice(own.stop, own.stop + listeners * width)
        weights[:, rows, :U], weights[:, rows, U:PSI], weights[:, rows, PSI:] = family[3:6]
        constant[:, rows] = family.constant
        if width:
            channels[:, own] = family.listeners.reshape(len(family.listeners), listeners * width, antennas)
        if has_balls:
            radii[:, own].reshape(draws, listeners, width, 2)[:] = family.radii  # through a view
        if sign:
            rate[:, rows] = family.rate
    return {
        "table": table,
        "channels": channels,
        "radii": radii,
        "weights": weights,
        "constant": constant,
        "rate": rate,
    }


@lru_cache(maxsize=64)
def _table(shapes: tuple[tuple[Any, ...], ...], beams: int) -> Whole:
    rows, first, blocks = [], 0, 0
    for kind, listeners, width, count, sign, has_balls in shapes:
        for row in range(count):
            beam, block = row % beams if sign else -1, blocks + row if has_balls else -1
            rows.append((KINDS.index(kind), first + row * listeners // count * width, width, beam, sign, block))
        first, blocks = first + listeners * width, blocks + count * has_balls
    return np.array(rows, np.int64)
