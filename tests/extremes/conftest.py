import pandas as pd
import pytest

import gridrain as gr


@pytest.fixture(scope="session")
def gauge(data_dir):
    def read(name):
        table = pd.read_csv(data_dir / "gauges" / name / f"{name}_daily.csv", index_col=0, parse_dates=True)
        return gr.as_rain(table["precip_mm"], units="mm", time_label="start")

    return read


@pytest.fixture(scope="session")
def goerlitz(data_dir):
    depths = pd.read_csv(data_dir / "gauges/goerlitz/goerlitz_5min.csv.gz", usecols=["precip_mm"])["precip_mm"]
    depths.index = pd.date_range("1991-01-01", periods=len(depths), freq="5min")
    return gr.as_rain(depths, units="mm", time_label="start")


@pytest.fixture(scope="session")
def goerlitz_maxima(goerlitz):
    return gr.extremes.block_maxima(goerlitz, durations="5min,10min,15min,30min,1h,2h,3h,6h,12h,1d")
