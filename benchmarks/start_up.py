"""How long a user waits before anything happens, and for the demo. Also renews the picture in the README."""

import base64
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import DOCS, publish, verdict


def wall_seconds(*arguments, repeats=1, **environment):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment)
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    with tempfile.TemporaryDirectory() as folder:
        demo = ("-m", "gridrain", "demo", "--overwrite", "-o", f"{folder}/demo")
        timed = [
            ("`import gridrain`", wall_seconds("-c", "import gridrain", repeats=5), 0.5),
            ("`gridrain --help`", wall_seconds("-m", "gridrain", "--help", repeats=5), 0.5),
            ("`gridrain demo`, compiling its kernels", wall_seconds(*demo, NUMBA_CACHE_DIR=f"{folder}/cache"), 60),
            ("`gridrain demo` again", wall_seconds(*demo, NUMBA_CACHE_DIR=f"{folder}/cache"), 60),
        ]
        report = Path(folder, "demo/out/report.html").read_text(encoding="utf-8")
    (DOCS / "demo.png").write_bytes(base64.b64decode(re.search(r'base64,([^"]+)', report)[1]))
    rows = [(name, f"{seconds:.2f}", f"{limit} s: {verdict(seconds < limit)}") for name, seconds, limit in timed]
    publish(
        "performance",
        "Start-up",
        "Wall time of a new process, Python's own start included.",
        ("Call", "s", "Target"),
        rows,
    )


if __name__ == "__main__":
    main()
