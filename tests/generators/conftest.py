import pytest

import gridrain as gr
from tests.generators import records


@pytest.fixture(scope="session")
def lausanne(data_dir):
    return records.lausanne(data_dir)


@pytest.fixture(scope="session")
def fort_collins(data_dir):
    return records.daily_rain(data_dir, "fort_collins")


@pytest.fixture(scope="session")
def daily_gauges():
    return gr.accumulate(gr.demo.gauge_network(years=12, stations=4), "1d")
