"""Gauge tables: `open_gauges` against `pandas.read_csv`, and the memory of `gridrain ingest` against their length."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gridrain as gr
from benchmarks.harness import cpu_seconds, publish, verdict

ROWS = 10_000_000
STATIONS = 100
TARGET = 3.0
NETWORK = 1000
STEPS = 25_000, 100_000
GROWTH = 1.25


def amounts(count: int) -> tuple[np.ndarray, float]:
    """Tipping-bucket totals as text, nine in ten dry, and their sum."""
    random = np.random.default_rng(0)
    tips = np.where(random.random(count) < 0.1, random.geometric(0.3, count), 0)
    return np.array([f"{0.2 * tip:.1f}\n".encode() for tip in range(tips.max() + 1)])[tips], 0.2 * tips.sum()


def stamps(count: int) -> np.ndarray:
    return (np.datetime64("2000-01-01T00:00:00") + 60 * np.arange(count)).astype("S19")


def network() -> tuple[bytes, np.ndarray]:
    ids = np.array([f",{number:03},".encode() for number in range(STATIONS)])
    return b"time,station,rain_mm\n", np.strings.add(stamps(ROWS // STATIONS)[:, None], ids).ravel()


def one_gauge() -> tuple[bytes, np.ndarray]:
    return b"time,rain_mm\n", np.strings.add(stamps(ROWS), b",")


def write(path: Path, layout: Callable[[], tuple[bytes, np.ndarray]]) -> float:
    heading, keys = layout()
    values, total = amounts(ROWS)
    path.write_bytes(heading + np.strings.add(keys, values).tobytes().replace(b"\0", b""))
    return total


def open_and_check(path: Path, total: float) -> None:
    rain = gr.open_gauges(path).rain
    if rain.size != ROWS or not np.isclose(rain.values.sum(), total):
        raise SystemExit("open_gauges read other values than were written")


def write_network(path: Path, layout: str, steps: int) -> None:
    """A thousand gauges, written a part at a time."""
    times, ids = stamps(steps), np.array([f",{number:04},".encode() for number in range(NETWORK)])
    values = amounts(max(steps, NETWORK) + NETWORK)[0]
    with path.open("wb") as file:
        if layout == "wide":
            file.write(b"time" + b"".join(name[:-1] + b" (mm)" for name in ids.tolist()) + b"\n")
            cells = np.strings.add(b",", np.strings.rstrip(values))
            parts = (
                stamp + cells[step : step + NETWORK].tobytes() + b"\n" for step, stamp in enumerate(times.tolist())
            )
        else:
            file.write(b"time,station,rain_mm\n")
            keys = ((stamp, ids) for stamp in times) if layout == "long, by time" else ((times, name) for name in ids)
            rows = (np.strings.add(*key) for key in keys)
            parts = (np.strings.add(own, values[n % NETWORK :][: len(own)]).tobytes() for n, own in enumerate(rows))
        file.writelines(part.replace(b"\0", b"") for part in parts)


def ingest(path: Path, steps: int) -> tuple[float, float]:
    """Seconds and peak MB of the command."""
    store, start = path.with_suffix(".zarr"), time.perf_counter()
    # A child inherits the peak of its parent, so it is started from a small one.
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); print(r.getrusage(-1)[2])"
    command = [sys.executable, "-m", "gridrain", "ingest", str(path), "-o", str(store), "--overwrite", "--workers", "1"]
    lines = subprocess.run([sys.executable, "-c", measure, *command], check=True, capture_output=True).stdout.split()
    seconds = time.perf_counter() - start
    if gr.load(store).rain.shape != (steps, NETWORK):
        raise SystemExit("ingest stored another shape than was written")
    return seconds, int(lines[-1]) / (1e6 if sys.platform == "darwin" else 1e3)


def memory() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "gauges.csv"
        for layout in ("long, by time", "long, by gauge", "wide"):
            found = []
            for steps in STEPS:
                write_network(path, layout, steps)
                found.append((path.stat().st_size / 1e6, *ingest(path, steps)))
            growth = found[1][2] / found[0][2]
            cells = [f"{short:,.0f} and {long:,.0f}" for short, long in zip(*found, strict=True)]
            rows.append([layout, *cells, f"{growth:.2f}", verdict(growth <= GROWTH)])
    publish(
        "performance",
        "Memory for gauge tables",
        f"`gridrain ingest --workers 1` of a synthetic CSV of {NETWORK:,} gauges, with {STEPS[0] * NETWORK:,} and with "
        f"{STEPS[1] * NETWORK:,} readings. `run` and `calibrate` read a table in the same way.",
        ["Table", "Size (MB)", "Time (s)", "Peak memory (MB)", "Growth", f"At most {GROWTH:g}"],
        rows,
    )


def speed() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "gauges.csv"
        path.write_text("time,rain_mm\n2000-01-01,0\n")
        gr.open_gauges(path)  # gridrain imports xarray and Dask on first use
        for name, layout in ((f"{STATIONS} gauges, long", network), ("one gauge", one_gauge)):
            total = write(path, layout)
            rival = cpu_seconds(partial(pd.read_csv, path, parse_dates=["time"]), repeats=1, warm_up=False)
            own = cpu_seconds(partial(open_and_check, path, total), repeats=1, warm_up=False)
            rows.append([name, f"{own:.1f}", f"{rival:.1f}", f"{own / rival:.2f}", verdict(own <= TARGET * rival)])
    publish(
        "performance",
        "Gauge tables",
        f"A synthetic CSV of {ROWS:,} rows with ISO times, one call each after imports, in CPU seconds. "
        "`open_gauges` also finds the "
        "layout, checks every row and builds the regular array; `pandas.read_csv` only parses, dates included.",
        ["Table", "open_gauges (s)", "read_csv (s)", "Ratio", f"At most {TARGET:g}"],
        rows,
    )


if __name__ == "__main__":
    speed()
    memory()
