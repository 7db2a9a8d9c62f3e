"""Results as files for other tools."""

from gridrain.io.export.tables import csv_text, write_csv

__all__ = ["csv_text", "write_csv"]
