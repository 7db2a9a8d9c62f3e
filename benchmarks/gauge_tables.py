"""Ten million rows of gauge data: `open_gauges` against `pandas.read_csv` with dates parsed."""

import tempfile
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


def main() -> None:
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
    main()
