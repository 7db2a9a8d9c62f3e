"""Results as files for other tools."""

from gridrain.io.export.catchments import catchment_means
from gridrain.io.export.tables import csv_text, write_csv
from gridrain.io.export.writer import export

__all__ = ["catchment_means", "csv_text", "export", "write_csv"]
