"""Run every benchmark, one at a time and each in a process of its own."""

import subprocess
import sys
from pathlib import Path

_NOT_BENCHMARKS = {"harness", "national_archive", "pybl_rival"}

if __name__ == "__main__":
    names = sorted({path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - _NOT_BENCHMARKS)
    failed = [name for name in names if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode]
    sys.exit(f"These benchmarks failed: {', '.join(failed)}" if failed else 0)
