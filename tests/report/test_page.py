import base64
import io
import re
from html.parser import HTMLParser

import numpy as np
from PIL import Image

import gridrain as gr
from gridrain.report import Results, render_report
from gridrain.report.parts import format_cell
from gridrain.report.sections import calibration


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.found, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.found.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_text_from_users_stays_text():
    hostile = '<script>alert("x")</script> {{ 7 * 7 }}'
    results = Results(inputs={"Radar": hostile}, assumptions=[hostile], notes=[hostile], settings={"a": {"b": hostile}})
    page = Tags(render_report(results))
    assert "script" not in {tag for tag, _ in page.found}
    assert page.text.count(hostile) == 4


def test_a_sign_of_wrong_input_stands_above_the_first_section():
    radar, gauges = gr.demo.radar_and_gauges(days=1)
    validation = gr.radar.cross_validate(radar, gauges, preset="fd2105")
    mistaken = validation.assign(raw=12 * validation.gauge).assign_attrs(clock_offset_minutes=-60)
    top = render_report(Results(validation=mistaken)).split("<h2")[0]
    assert "The radar records 12.0 times as much rain" in top
    assert "60 min earlier" in top
    assert not calibration.cautions(Results(validation=validation))


def test_the_page_needs_no_network_and_its_maps_show_rain():
    radar, gauges = gr.demo.radar_and_gauges(days=1)
    total = gr.to_depth(radar).rain.sum("time", keep_attrs=True)
    totals = total.to_dataset(name="raw").assign(calibrated=total)
    html = render_report(Results(rain=radar, totals=totals, gauges=gauges))
    page = Tags(html)
    links = [attrs[key] for _, attrs in page.found for key in ("src", "href") if key in attrs]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert "synthetic" in page.text
    assert "2024-06-01 00:00 to 2024-06-02 00:00" in page.text
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]+)', html)[1]))).convert("L"))
    assert (pixels < 250).mean() > 0.3


def test_cells_are_rounded_for_reading():
    cells = [0.012345, 1234.5678, 2304, float("nan"), True, "007"]
    assert list(map(format_cell, cells)) == ["0.0123", "1,235", "2,304", "–", "yes", "007"]
