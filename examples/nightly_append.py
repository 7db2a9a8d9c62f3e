"""Add the latest images to a calibrated archive, its events, its maps and its report.

    python examples/nightly_append.py /data/incoming /data/gauges.csv /data/out --sites /data/sites.csv

The first call starts the archive and fixes its settings, so give it as long a record as you have. After that the
radar may hold only the new images or all of them: those that the archive has are not read.
"""

import argparse
import sys
from datetime import timedelta
from pathlib import Path

import gridrain as gr

# Multiples of the time step. They are named, since the default suits the length of the first call's record.
DURATIONS = ["5min", "1h", "1d"]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("radar")
    parser.add_argument("gauges")
    parser.add_argument("output", type=Path)
    parser.add_argument("--sites", help="a table of the gauges' sites, if their file has none")
    options = parser.parse_args(arguments)

    try:
        gr.run(options.radar, options.gauges, options.output, sites=options.sites, mode="append", durations=DURATIONS)
    except gr.GridrainError as error:
        sys.exit(str(error))  # one line for cron to mail; nothing is lost

    rain = gr.load(options.output / "rain.zarr")
    times = rain.indexes["time"]
    last_day = rain["status"].values[times > times[-1] - timedelta(days=1)]
    print(f"The archive runs to {times[-1]}; {(last_day == 0).mean():.0%} of its last day is calibrated.")


if __name__ == "__main__":
    main()
