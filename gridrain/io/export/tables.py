"""CSV that a spreadsheet cannot mistake for formulas."""

import os
from typing import TextIO

import fsspec
import numpy as np
import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_text(value: object) -> object:
    """Text that a spreadsheet would run gets a leading apostrophe; all else is returned as it is."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and (value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS)):
        return "'" + value
    return value


def csv_text(table: pd.DataFrame, *, header: bool = True) -> str:
    """A table as CSV without its index: ISO times, missing values empty, and text that stays text.

    Text with a semicolon or a tab is quoted too, since some spreadsheets split at those.
    """
    columns = [_cells(table.iloc[:, position]) for position in range(table.shape[1])]
    lines = [",".join(_field(name) for name in table.columns)] if header else []
    lines += map(",".join, zip(*columns, strict=True))
    return "".join(line + "\n" for line in lines)


def write_csv(table: pd.DataFrame, target: str | os.PathLike[str] | TextIO) -> None:
    """Write `csv_text` of a table to a path, an fsspec URL or an open text stream, in UTF-8."""
    if isinstance(target, str | os.PathLike):
        filesystem, path = fsspec.url_to_fs(os.fspath(target))
        filesystem.pipe_file(path, csv_text(table).encode())
    else:
        target.write(csv_text(table))


def _cells(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    values = column.to_numpy()
    if values.dtype.kind == "M":
        text = np.datetime_as_string(values, unit="s")
    elif values.dtype.kind in "fiub":
        text = values.astype(str)
    else:
        codes, distinct = pd.factorize(column)
        text = np.array([*(_field(value) for value in distinct), ""], dtype=object)[codes]
    cells: list[str] = np.where(column.isna(), "", text).tolist()
    return cells


def _field(value: object) -> str:
    text = str(as_text(value))
    if any(mark in text for mark in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text
