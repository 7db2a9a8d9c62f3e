"""A table's rows, checked for shape and then parsed column by column."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gridrain.core.arrays import AnyArray, BoolArray, IntArray
from gridrain.core.errors import InputError
from gridrain.io.gauges.cells import Column, is_plain_number, tidy
from gridrain.io.gauges.layout import SPACES, Layout, Row, find_layout, head_lines, split_row
from gridrain.io.gauges.stamps import looks_like_date

_SCAN_BYTES = 2**24
_SAMPLE_CELLS = 20_000
_PROBES = 10_000
_LONGEST_FOOTER = 30
_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|totaal|mean|average|max(imum)?|min(imum)?|count)\b")
_NEWLINE, _QUOTE = ord("\n"), ord('"')


@dataclass(frozen=True)
class Table:
    """The rows of a table, each with as many fields as there are headings, or fewer."""

    layout: Layout
    body: bytes
    lines: IntArray
    quoted: bool

    @property
    def headings(self) -> Row:
        return self.layout.headings

    @cached_property
    def sample(self) -> list[Row]:
        """Some cells of each column, from the top and from all through the table."""
        wanted = max(20, min(200, _SAMPLE_CELLS // len(self.headings)))
        lines = head_lines(self.body, wanted)
        if len(self.lines) > wanted:
            for position in np.linspace(0, len(self.body) - 2, wanted, dtype=np.int64):
                start = self.body.rfind(b"\n", 0, position) + 1
                lines.append(self.body[start : self.body.find(b"\n", start)].decode())
        # Half of a row that has a line break inside quotes would put cells in the wrong columns.
        whole = [line for line in lines if not self.quoted or line.count('"') % 2 == 0] or lines
        rows = [split_row(line, self.layout.separator) for line in whole]
        return [[row[index] for row in rows if index < len(row)] for index in range(len(self.headings))]

    def find(self, name: str) -> int | None:
        """The first column with this heading, in any letter case."""
        for fold in (str, str.casefold):
            folded = [fold(heading) for heading in self.headings]
            if fold(tidy(name)) in folded:
                return folded.index(fold(tidy(name)))
        return None

    def read(self, texts: Iterable[int], numbers: Iterable[int] = ()) -> dict[int, Column]:
        """Parse some columns. Those in `numbers` arrive as floats if all of them are plainly written."""
        texts, numbers = list(texts), list(numbers)
        # Not "category": pandas would then turn the id 007 into 7.
        kinds = dict.fromkeys(texts, "object")
        if numbers and all(not cell or is_plain_number(cell) for index in numbers for cell in set(self.sample[index])):
            try:
                return self._parse(dict.fromkeys(numbers, "float64") | kinds)
            except ValueError:
                pass  # a word further down, which the slower way reads or names
        try:
            return self._parse(dict.fromkeys(numbers, "object") | kinds)
        except ValueError as error:
            raise InputError(f"its rows cannot be split into columns ({str(error).strip()})") from None

    def _parse(self, kinds: dict[int, str]) -> dict[int, Column]:
        separator = self.layout.separator
        # A full first row stops pandas from taking the table's width from a short one.
        ruler = separator.join(map(str, range(len(self.headings)))).encode() + b"\n"
        frame = pd.read_csv(
            io.BytesIO(ruler + self.body),
            sep=separator,
            usecols=sorted(kinds),
            dtype={str(index): kind for index, kind in kinds.items()},
            index_col=False,
            keep_default_na=False,
            na_values={str(index): [""] for index, kind in kinds.items() if kind == "float64"},
            skipinitialspace=True,
            skip_blank_lines=False,
            quoting=csv.QUOTE_MINIMAL if self.quoted else csv.QUOTE_NONE,
        )
        if len(frame) != len(self.lines):
            raise ValueError("a quotation mark is out of place")
        return {index: self._column(index, frame[str(index)]) for index in kinds}

    def _column(self, index: int, series: "pd.Series[str]") -> Column:
        name = self.headings[index] or f"{index + 1}"
        cells = series.to_numpy()
        if cells.dtype.kind == "f" or _all_distinct(cells):
            return Column(name, cells, None, self.lines)
        codes, distinct = pd.factorize(cells)
        return Column(name, distinct, codes.astype(np.min_scalar_type(len(distinct))), self.lines)


def _all_distinct(cells: AnyArray) -> bool:
    """Whether a large column is like the times of a wide table, where looking for repeats would be wasted."""
    if len(cells) < 10 * _PROBES:
        return False
    probes = np.random.default_rng(0).choice(len(cells), _PROBES, replace=False)
    return len(set(cells[probes])) == _PROBES


def open_table(text: bytes, notes: list[str], layout: Layout | None = None) -> Table:
    """Find the table in a text and drop what is not data: blank rows, comments, repeated headings and a footer."""
    layout = layout or find_layout(text)
    start = sum(len(line.encode()) + 1 for line in head_lines(text, layout.first_line))
    body = text[start:]
    if layout.separator == SPACES:
        body, layout = _blanks_to_tabs(body), replace(layout, separator="\t")
        exact = True
    else:
        exact = False
    separator = layout.separator.encode()
    quoted = b'"' in body and bool(re.search(rb'(?m)(?:^|%s) *"' % re.escape(separator), body))
    ends, fields, lines = _scan(body, separator[0], quoted, layout.first_line + 1)
    starts = np.concatenate([[0], ends[:-1] + 1])
    keep = _data_rows(body, starts, ends, fields, lines, layout, exact, notes)
    if not keep.any():
        raise InputError("has headings but no rows of data")
    if not keep.all():
        edges = np.flatnonzero(np.diff(keep, prepend=False, append=False)).reshape(-1, 2)
        body = b"".join(body[starts[first] : ends[last - 1] + 1] for first, last in edges)
    return Table(layout, body, lines[keep], quoted)


def _blanks_to_tabs(body: bytes) -> bytes:
    body = re.sub(rb"(?m)^[ \t]+|(?<![ \t])[ \t]+$", b"", body)
    if b'"' not in body:
        return re.sub(rb"[ \t]+", b"\t", body)
    return re.sub(rb'("[^"\n]*")|[ \t]+', lambda match: match[1] or b"\t", body)


def _scan(body: bytes, separator: int, quoted: bool, first_line: int) -> tuple[IntArray, IntArray, IntArray]:
    """Each row's last byte, number of fields and line. pandas would pad or trim a row of another width in silence."""
    ends, marks_before, breaks = [], [], []
    marks_so_far, inside = 0, False
    for start in range(0, len(body), _SCAN_BYTES):
        block = np.frombuffer(body, np.uint8, min(_SCAN_BYTES, len(body) - start), start)
        marks = np.flatnonzero((block == separator) | (block == _NEWLINE))
        if quoted:
            within = np.logical_xor.accumulate(block == _QUOTE) ^ inside
            inside = bool(within[-1])
            breaks.append(start + marks[within[marks] & (block[marks] == _NEWLINE)])
            marks = marks[~within[marks]]
        closing = np.flatnonzero(block[marks] == _NEWLINE)
        ends.append(start + marks[closing])
        marks_before.append(marks_so_far + closing)
        marks_so_far += len(marks)
    if not ends:
        raise InputError("has headings but no rows of data")
    row_ends = np.concatenate(ends)
    lines = np.arange(first_line, first_line + len(row_ends) + 1)
    if quoted:
        lines[1:] += np.searchsorted(np.concatenate(breaks), row_ends)
    if inside:
        raise InputError(f"line {lines[-1]} opens a quotation that is never closed; the file may be cut short")
    return row_ends, np.diff(np.concatenate(marks_before), prepend=-1).astype(np.int32), lines[:-1]


def _data_rows(
    body: bytes,
    starts: IntArray,
    ends: IntArray,
    fields: IntArray,
    lines: IntArray,
    layout: Layout,
    exact: bool,
    notes: list[str],
) -> BoolArray:
    """Which rows are data. Only those that NumPy finds unusual are looked at one by one."""
    width, separator = len(layout.headings), layout.separator
    letters = np.frombuffer(body, np.uint8)

    def cells(row: int) -> Row:
        return split_row(body[starts[row] : ends[row]].decode().replace("\n", " "), separator)

    usual_width = int(np.bincount(fields).argmax())
    has_digit = np.logical_or.reduceat(letters - ord("0") < 10, starts)
    opening = body[: ends[0]].lstrip(b' "#')[:1]
    like_heading = layout.headings[0][:1].encode()[:1] or separator.encode()
    unusual = (fields != usual_width) | ~has_digit | (letters[starts] == ord("#"))
    if like_heading != opening:
        unusual |= letters[starts + (letters[starts] == _QUOTE)] == like_heading[0]
    if usual_width > width:
        # Surplus fields are harmless when the row ends in as many bare separators.
        for back in range(1, usual_width - width + 1):
            unusual |= letters[np.maximum(ends - back, 0)] != ord(separator)
    keep = np.ones(len(ends), dtype=bool)
    footer = _footer_start([cells(row) for row in range(max(0, len(ends) - _LONGEST_FOOTER), len(ends))], width)
    if footer:
        keep[-footer:] = False
        if skipped := [row for row in range(len(ends) - footer, len(ends)) if re.search(r"\d", "".join(cells(row)))]:
            notes.append(f"the footer from line {lines[skipped[0]]} ({cells(skipped[0])[0][:30]!r}) was left out")
    for row in np.flatnonzero(unusual & keep).tolist():
        found = cells(row)
        if not any(found) or _is_comment(found) or [tidy(cell) for cell in found[:width]] == layout.headings:
            keep[row] = False
        elif any(found[width:]) or (exact and len(found) < width):
            hint = "; a decimal comma needs quotes or semicolons" if separator == "," and len(found) > width else ""
            raise InputError(f"line {lines[row]} has {len(found)} fields where the headings have {width}{hint}")
    if (short := keep & (fields < min(width, usual_width))).any():
        if short[np.flatnonzero(keep)[-1]] and short.sum() == 1:
            raise InputError(f"line {lines[short][0]}, the last, lacks some fields; the file may be cut short")
        notes.append(
            f"{short.sum():,} rows end early, the first at line {lines[short][0]}; the rest of each is missing"
        )
    return keep


def _is_comment(row: Row) -> bool:
    """`#12` may be a station and `#N/A` a missing value, so a row with a date in a cell of its own is data."""
    return row[0].startswith(("#", "```", "//")) and not any(map(looks_like_date, row[1:]))


def _footer_start(last_rows: list[Row], width: int) -> int:
    """How many of the last rows are totals or remarks."""
    count = 0
    for row in reversed(last_rows):
        filled = [cell for cell in row if cell]
        if filled:
            in_words = filled[0][0].isalpha() or filled[0][0] in "*(`©"
            summary = any(_SUMMARY.match(cell) and len(cell.split()) <= 3 for cell in filled[:2])
            remark = in_words and (len(filled) == 1 or len(row) < width - 1 or filled[0].endswith(":"))
            dated = any(map(looks_like_date, filled)) and not filled[0].endswith(":")
            if dated or not (summary or remark):
                break
        count += 1
    return count
