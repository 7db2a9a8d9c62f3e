"""What every benchmark shares. Importing the `benchmarks` package limits BLAS and Numba to one thread."""

import os
import platform
import re
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from filelock import FileLock

DOCS = Path(__file__).parent.parent / "docs"


def data_dir() -> Path:
    """The folder of real data."""
    if "GRIDRAIN_TEST_DATA" not in os.environ:
        sys.exit("This benchmark needs real data: set GRIDRAIN_TEST_DATA to the folder with radar/ and gauges/.")
    return Path(os.environ["GRIDRAIN_TEST_DATA"]).resolve()


def cpu_seconds(call: Callable[[], object], *, repeats: int = 3, warm_up: bool = True) -> float:
    """The least CPU time of a few calls, after one that compiles and fills caches."""
    if warm_up:
        call()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def verdict(met: bool) -> str:
    """The last cell of a row that has a target."""
    return "met" if met else "**not met**"


def publish(page: str, title: str, method: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a table, and write it as the section `title` of docs/performance.md or docs/accuracy.md.

    Args:
        page: "performance" or "accuracy".
        title: The heading; a section with this heading is replaced.
        method: What was measured against what, on which data, and how to read it.
        header: The names of the columns.
        rows: Cells, already rounded.
    """
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    command = f"python -m benchmarks.{Path(sys.argv[0]).stem}"
    origin = f"`{command}`, on {_machine()}." if page == "performance" else f"`{command}`."
    section = "\n\n".join([f"## {title}", method.strip(), "\n".join(lines), f"Measured by {origin}"]) + "\n"
    print(section)

    path = DOCS / f"{page}.md"
    with FileLock(DOCS.parent / ".benchmarks.lock"):
        parts = re.split(r"(?m)^(?=## )", path.read_text(encoding="utf-8"))
        known = [index for index, part in enumerate(parts) if part.startswith(f"## {title}\n")]
        parts[slice(known[0], known[0] + 1) if known else slice(len(parts), None)] = [section]
        path.write_text("\n\n".join(part.strip() for part in parts) + "\n", encoding="utf-8")


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}"
