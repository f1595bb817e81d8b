"""The work of the two operators, a chunk of draws at a time."""

import math
import threading
from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.layer.arguments import design_shapes, pack
from wpcn_torch.layer.call import Call, Given
from wpcn_torch.layer.derivatives import Solved
from wpcn_torch.runtime.workers import map_in_order

_MOST_BYTES = 2**28  # of the factored systems in one chunk

# The forward pass's work, for as long as autograd keeps its rows. Without it the backward pass solves again.
_kept: WeakKeyDictionary[Any, Solved] = WeakKeyDictionary()


def solve_rows(call: Call, key: Any, threads: int, rows: Tensor, slopes: bool) -> list[Tensor]:
    """The work of `solve`."""
    found = [(rows.new_zeros(0), rows.new_zeros(0), rows.new_zeros(0, call.solution_width))]
    for chunk in _chunks(call, threads, rows):
        energy, shortfall = torch.tensor(chunk.energy), torch.tensor(chunk.shortfall)
        design = pack({name: torch.from_numpy(part) for name, part in chunk.design.items()})
        gradient = chunk.slopes() if slopes else torch.full_like(chunk.given.rows, math.nan)
        found.append((energy, shortfall, torch.cat([design, gradient], 1)))
        if slopes and len(energy) == len(rows):
            _kept[key] = chunk
    return [torch.cat(parts) for parts in zip(*found, strict=True)]


def derive_rows(call: Call, key: Any, threads: int, rows: Tensor, vectors: Tensor, forwards: bool) -> list[Tensor]:
    """The work of `derive`. A kept chunk is taken out while it is in use, since a response writes in its paths."""
    stack, kept = vectors.reshape(vectors.shape[:-2].numel(), *vectors.shape[-2:]), _kept.pop(key, None)
    found = stack.new_zeros((*stack.shape[:2], call.solution_width if forwards else rows.shape[1]))
    is_same = kept and kept.given.call == call and kept.given.rows.equal(rows)
    for chunk in () if not stack.any() else [kept] if kept and is_same else _chunks(call, threads, rows):
        draws = slice(chunk.given.first, chunk.given.first + len(chunk.energy))
        for vector, result in zip(stack, found, strict=True):
            result[draws] = chunk.derivative(vector[draws], forwards)
    if kept:
        _kept[key] = kept
    return [found.reshape(*vectors.shape[:-1], found.shape[2])]


def apart(work: Callable[..., list[Tensor]], call: str, tensors: list[Tensor], flag: bool) -> list[Tensor]:
    """Do an operator's work on the CPU, with one transfer each way, and on a thread of its own.

    Torch keeps its modes by thread. So no default device, autocast, transform or hook of the caller's reaches the
    work, and autograd is on in it, which inside an operator it is not.
    """
    arrays, threads = [tensor.numpy(force=True) for tensor in _moved(tensors, "cpu")], torch.get_num_threads()

    def run(key: Any) -> tuple[list[Tensor], threading.Thread]:
        if torch.get_num_threads() > 1:  # torch's own threads would only spin beside these small tensors
            torch.set_num_threads(1)  # for this thread, and as the default of new ones, which another puts back
            list(map_in_order(torch.set_num_threads, [threads], 2))
        with np.errstate(all="ignore"):  # overflow in one draw shows in its outcome
            return work(Call.of(call), key, threads, *map(torch.from_numpy, arrays), flag), threading.current_thread()

    ((found, thread),) = map_in_order(run, [tensors[0].untyped_storage()], 2)
    thread.join()  # a thread that still frees tensors when Python exits aborts the process
    return _moved(found, tensors[0].device)


def _moved(tensors: list[Tensor], device: Any) -> list[Tensor]:
    if tensors[0].device == torch.device(device):
        return tensors
    parts = torch.cat([tensor.flatten() for tensor in tensors]).to(device).split([t.numel() for t in tensors])
    return [part.view(tensor.shape).clone() for part, tensor in zip(parts, tensors, strict=True)]


def _chunks(call: Call, threads: int, rows: Tensor) -> Iterator[Solved]:
    (users, ap), ps = call.shapes["h"], design_shapes(call.shapes)["V"][0]
    size = max(threads, _MOST_BYTES // (2**17 + 512 * (users + 1) * (ap + ps) ** 2))
    for first in range(0, len(rows), size):
        yield Solved(Given(call, rows[first : first + size], first), threads)
