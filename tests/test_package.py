"""The package works as users install it: away from the checkout, and where it cannot be written to."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PYTHONS = os.environ.get("GRIDRAIN_PYTHONS", sys.executable).split()

pytestmark = pytest.mark.package


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *map(str, arguments)], check=True)


def unable_to_write():
    """A prefix for a command under which file permissions bind, as they do not for root."""
    if os.geteuid():
        return []
    return [shutil.which("setpriv"), "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


@pytest.mark.parametrize("python", PYTHONS)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_read_only_install_runs_the_demo(source, python, tmp_path):
    requirement = f"gridrain @ git+{ROOT.as_uri()}"
    if source == "wheel":
        uv("build", "--wheel", "--out-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    environment, home = tmp_path / "environment", tmp_path / "home"
    uv("venv", "--no-python-downloads", "--python", python, environment)
    uv("pip", "install", "--python", environment / "bin/python", requirement)
    (package,) = environment.glob("lib/*/site-packages/gridrain")
    subprocess.run(["chmod", "-R", "a-w", package], check=True)
    home.mkdir()

    command = [*unable_to_write(), environment / "bin/gridrain", "demo"]
    try:
        finished = subprocess.run(command, cwd=home, env={"HOME": str(home)}, capture_output=True, text=True)
    finally:
        subprocess.run(["chmod", "-R", "u+w", package], check=True)
    assert finished.returncode == 0, finished.stderr
    assert "Warning" not in finished.stderr
    assert "data:image/png" in (home / "gridrain-demo/out/report.html").read_text(encoding="utf-8")
    assert not list(package.rglob("__pycache__"))
