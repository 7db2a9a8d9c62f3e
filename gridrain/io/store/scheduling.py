"""Run a graph on whichever scheduler Dask would use: an open Client, or threads."""

import sys
import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import Task

T = TypeVar("T")


def thread_count() -> int:
    """How many tasks can run at once."""
    client = current_client()
    if client is not None:
        return max(int(sum(client.nthreads().values())), 1)
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def current_client() -> Any:
    """The `distributed` client that computations go to, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def compute_all(calls: Sequence[Callable[[], T]]) -> list[T]:
    """The results of these calls, each made as one task."""
    name = f"call-{uuid.uuid4().hex}"
    graph = {(name, number): Task((name, number), call) for number, call in enumerate(calls)}
    return list((get_scheduler() or dask.threaded.get)(graph, list(graph)))


def execute(graph: Any, keys: list[Any], advance: Callable[[int], None]) -> None:
    """Compute `keys` for their effects, and call `advance` as each is done."""
    client = current_client()
    if client is None:
        wanted = set(keys)
        with Callback(posttask=lambda key, *_: advance(int(key in wanted))):
            (get_scheduler() or dask.threaded.get)(graph, keys)
        return
    from distributed import as_completed

    waiting = as_completed(client.get(graph, keys, sync=False))
    try:
        for future in waiting:
            future.result()
            future.release()  # or the loss of its worker would have it done again
            advance(1)
    finally:
        client.cancel(list(waiting.futures))
