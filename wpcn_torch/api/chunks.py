"""A batch of draws in chunks, on threads, with a progress bar and an ear for Ctrl-C."""

from collections.abc import Callable

import numpy as np

from wpcn_torch.methods.pipeline import Columns
from wpcn_torch.model.channels import Channels
from wpcn_torch.runtime.progress import progress_bar
from wpcn_torch.runtime.workers import map_in_order

_BRIEF = 2000  # of draws·users²·antennas: work this small ends before Ctrl-C could matter, and needs no thread


def in_chunks(
    work: Callable[[slice], Columns], channels: Channels, size: int, workers: int, title: str, is_brief: bool
) -> Columns:
    """Join the columns of `work` on slices of at most `size` draws. A `title` shows a bar on standard error.

    `is_brief` says that a small draw takes milliseconds.
    """
    draws, antennas = len(channels), channels.ap_antennas + channels.ps_antennas
    effort = draws * (channels.users + channels.eavesdroppers) ** 2 * antennas * (1 + (antennas > 16) * _BRIEF)
    if draws == 0 or (is_brief and draws <= size and effort <= _BRIEF and workers == 1 and not title):
        return work(slice(0, draws))
    size = max(1, min(size, -(-draws // (4 * workers)))) if workers > 1 or title else size
    starts, total = range(0, draws, size), Columns()
    with progress_bar(title, draws, bool(title)) as advance:
        parts = map_in_order(work, (slice(start, start + size) for start in starts), workers)
        for start, part in zip(starts, parts, strict=True):
            for name, column in part.items():  # in place, so that no array is ever held twice
                if name not in total:
                    is_array = isinstance(column, np.ndarray)
                    total[name] = np.empty((draws, *column.shape[1:]), column.dtype) if is_array else [None] * draws
                total[name][start : start + len(column)] = column
            advance(min(size, draws - start))
    return total
