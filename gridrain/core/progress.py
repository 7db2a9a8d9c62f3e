"""Progress bars for long steps: on standard error, and silent when that is not a terminal."""

import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

_showing = threading.Lock()


@contextmanager
def progress_bar(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Show a bar and yield the function that advances it. Inside another bar it shows nothing."""
    if total == 1 or not sys.stderr.isatty() or not _showing.acquire(blocking=False):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    try:
        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(escape(description), total=total)
            yield lambda count: bar.advance(task, count)
    finally:
        _showing.release()


def track(items: Collection[Item], description: str) -> Iterator[Item]:
    """Iterate under a progress bar."""
    with progress_bar(description, len(items)) as advance:
        for item in items:
            yield item
            advance(1)
