"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

_displays: list[Any] = []  # a bar within another joins its display, since two would overwrite each other


@contextmanager
def progress_bar(title: str, total: int, shown: bool, *, transient: bool = False) -> Iterator[Callable[[int], None]]:
    """Yield the function that advances it. A transient bar vanishes at the end."""
    if not shown:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    with ExitStack() as stack:
        if _displays:
            display = _displays[0]
        else:
            columns = *Progress.get_default_columns(), MofNCompleteColumn()
            display = stack.enter_context(Progress(*columns, console=Console(stderr=True), transient=transient))
            _displays.append(display)
            stack.callback(_displays.remove, display)
        task = display.add_task(escape(title), total=total)
        if transient:
            stack.callback(display.remove_task, task)
        yield partial(display.advance, task)
