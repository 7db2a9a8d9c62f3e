"""The event catalogue."""

import numpy as np

from gridrain.core.times import format_stamp
from gridrain.plot.events import event_timeline
from gridrain.report.parts import Section, Table, picture
from gridrain.report.results import Results

_LISTED = 10


def section(results: Results) -> Section | None:
    """Coverage and events over time, and the deepest events."""
    series, events = results.coverage, results.events
    if events is None:
        return None
    found = Section("Events", headlines=[(f"{events.sizes['event']:,}", "rain events")])
    if series is not None:
        caption = "The wet share of the grid. An event lasts while it stays above the threshold."
        found.parts.append(picture(caption, lambda ax: event_timeline(series, ax, events=events), row_height=3.2))
    if events.sizes["event"]:
        columns = ("duration", "depth", "mean_intensity", "peak_coverage", "missing_share")
        rows = [
            (format_stamp(events["start"].values[event]), *(events[column].values[event] for column in columns))
            for event in np.argsort(-events["depth"].values)[:_LISTED]
        ]
        header = ("Start", "Duration (h)", "Depth (mm)", "Mean (mm/h)", "Peak coverage", "Share missing")
        found.parts.append(Table("The events with the most rain, as means over the grid.", header, rows))
    return found
