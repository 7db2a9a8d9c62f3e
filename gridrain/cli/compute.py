"""The options that say where a command computes."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Annotated

import typer


@dataclass(frozen=True)
class Compute:
    """--workers, --memory-limit and --scheduler."""

    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Threads or processes to use here. Default: one for each core.")
    ] = None
    memory_limit: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="Memory for each worker, such as 2GB. Workers are then processes."),
    ] = None
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="WHERE", help="threads, processes, a Dask scheduler's address, or its scheduler file."),
    ] = None

    def session(self) -> AbstractContextManager[None]:
        """Everything computed inside this block runs on the chosen workers."""
        from gridrain.workflow.cluster import computing

        return computing(workers=self.workers, memory_limit=self.memory_limit, scheduler=self.scheduler)
