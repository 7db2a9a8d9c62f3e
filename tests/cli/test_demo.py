import numpy as np

import gridrain as gr
from gridrain.demo.archive import CLUTTER_PIXELS


def test_the_demo_finds_the_faults_it_planted(cli, tmp_path):
    finished = cli("demo", "-o", tmp_path)
    assert finished.status == 0, finished.err
    assert str(tmp_path / "out" / "report.html") in finished.out
    assert "synthetic" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")

    calibrated, raw = (
        gr.load(tmp_path / "out" / "rain.zarr").rain,
        gr.open_radar(tmp_path / "input/synthetic_radar.nc").rain,
    )
    correction = (calibrated.mean("time") / raw.mean("time")).values
    assert all(np.isnan(correction[pixel]) for pixel in CLUTTER_PIXELS)
    assert np.nanmedian(np.abs(correction * gr.demo.radar_bias() - 1)) < 0.08

    again = cli("demo", "-o", tmp_path)
    assert (again.status, again.err.count("\n")) == (2, 1)
    assert "--overwrite" in again.err
