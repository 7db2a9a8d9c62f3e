import json

import pytest

import gridrain as gr
from tests.workflow.samples import SETTINGS, make_quick, small_archive


@pytest.fixture(scope="module", autouse=True)
def quick():
    with pytest.MonkeyPatch.context() as patch:
        make_quick(patch.setattr)
        yield


@pytest.fixture(scope="session")
def archive():
    return small_archive()


@pytest.fixture(scope="session")
def unbroken(archive, tmp_path_factory):
    """The folder of a run over the whole archive; not to be changed."""
    folder = tmp_path_factory.mktemp("unbroken") / "out"
    with pytest.MonkeyPatch.context() as patch:
        make_quick(patch.setattr)
        gr.run(archive[0].chunk(time=50), archive[1], folder, **SETTINGS)
    return folder


@pytest.fixture(scope="session")
def command(archive, tmp_path_factory):
    """The arguments, but for the output, of a `gridrain run` that gives the `unbroken` results."""
    folder = tmp_path_factory.mktemp("archive")
    for name, rain in zip(("radar.nc", "gauges.nc"), archive, strict=True):
        rain.to_netcdf(folder / name, engine="h5netcdf")
    settings = {**SETTINGS["calibration"], "durations": SETTINGS["durations"]}
    (folder / "job.toml").write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in settings.items()))
    return [
        "run",
        str(folder / "radar.nc"),
        "--gauges",
        str(folder / "gauges.nc"),
        "--config",
        str(folder / "job.toml"),
    ]
