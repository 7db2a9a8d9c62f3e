"""A table's rows of data, checked for shape and then read column by column."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridrain.core.arrays import AnyArray, BoolArray
from gridrain.core.errors import InputError
from gridrain.io.gauges.cells import Column, tidy
from gridrain.io.gauges.fields import Rows, find_rows, read_column, read_runs
from gridrain.io.gauges.layout import SPACES, Layout, Row, find_layout, head_lines, split_row
from gridrain.io.gauges.records import NoRecordError
from gridrain.io.gauges.stamps import looks_like_date

_SAMPLE_CELLS = 20_000
_MANY = 1000  # from here on, a Python loop is worth avoiding
_LONGEST_FOOTER = 30
_SUMMARY = re.compile(
    r"(?i)(grand |sub|monthly |annual )?(totals?|sum|summe|gesamt|totaal|mean|average|max(imum)?|min(imum)?|count)"
    r"( rain\w*| precip\w*| mm| ?\(.*\))*:?"
)


@dataclass(frozen=True)
class Table:
    """The rows of a table, each with as many fields as there are headings, or fewer."""

    layout: Layout
    rows: Rows
    quoted: bool

    @property
    def headings(self) -> Row:
        return self.layout.headings

    @cached_property
    def sample(self) -> list[Row]:
        """Some cells of each column: the first, and others from all through the table."""
        wanted, count = max(20, min(200, _SAMPLE_CELLS // len(self.headings))), len(self.rows.lines)
        chosen = np.union1d(np.arange(min(wanted, count)), np.linspace(0, count - 1, wanted).astype(int))
        rows = [split_row(self.rows.line(row), self.layout.separator) for row in chosen]
        return [[row[index] if index < len(row) else "" for row in rows] for index in range(len(self.headings))]

    def find(self, name: str) -> int | None:
        """The first column with this heading, or else with it in another letter case or spacing."""
        for fold in (str, str.casefold, lambda text: re.sub("[ _]", "", text.casefold())):
            folded = [fold(heading) for heading in self.headings]
            if fold(tidy(name)) in folded:
                return folded.index(fold(tidy(name)))
        return None

    def texts(self, index: int) -> Column:
        codes, cells = read_column(self.rows, index, quoted=self.quoted)
        return self._column(index, self._decoded(cells), codes)

    def numbers(self, index: int) -> Column:
        """As `texts`, but many distinct cells that are all plain numbers arrive as floats."""
        codes, cells = read_column(self.rows, index, quoted=self.quoted)
        if len(cells) > _MANY and not cells.tobytes().translate(None, b"0123456789.-+eE \0"):
            with contextlib.suppress(ValueError):
                return self._column(index, np.where(cells == b"", b"nan", cells).astype(np.float64), codes)
        return self._column(index, self._decoded(cells), codes)

    def stamps(self, index: int) -> Column:
        """As `texts`, but a long column of ASCII stays as byte strings, which may repeat."""
        if len(self.rows.lines) > _MANY:
            codes, cells = read_runs(self.rows, index, quoted=self.quoted)
            if cells.view(np.uint8).max() < 128 and not cells[0].startswith(b" "):
                return self._column(index, cells, codes)
        return self.texts(index)

    def read(self, texts: Iterable[int]) -> dict[int, Column]:
        return {index: self.texts(index) for index in texts}

    def _column(self, index: int, cells: AnyArray, codes: AnyArray | None) -> Column:
        return Column(self.headings[index] or f"{index + 1}", cells, codes, self.rows.lines)

    def _decoded(self, cells: AnyArray) -> AnyArray:
        texts = [cell.decode().strip() for cell in cells.tolist()]
        if self.quoted:
            texts = [re.sub(r'(?s)^"(?!")(.*)"$|^""$', r"\1", text).replace('""', '"').strip() for text in texts]
        return np.array(texts, dtype=object)


def open_table(text: bytes, notes: list[str], layout: Layout | None = None) -> Table:
    """Find the table in a text and drop what is not data: blank rows, comments, repeated headings and a footer."""
    layout = layout or find_layout(text)
    start = sum(len(line.encode()) + 1 for line in head_lines(text, layout.first_line))
    by_blanks = layout.separator == SPACES
    if by_blanks:
        text, layout = text[:start] + _blanks_to_tabs(text[start:]), replace(layout, separator="\t")
    opening_quote = re.compile(rb'(?m)(?:^|%s) *"' % re.escape(layout.separator.encode()))
    quoted = text.find(b'"', start) >= 0 and bool(opening_quote.search(text, start))
    rows = find_rows(text, start, layout.separator, quoted=quoted)
    keep = _data_rows(rows, layout, by_blanks, notes) if len(rows.lines) else np.zeros(0, dtype=bool)
    if not keep.any():
        raise NoRecordError("has headings but no rows of data")
    return Table(layout, rows if keep.all() else rows.select(keep), quoted)


def _blanks_to_tabs(body: bytes) -> bytes:
    body = re.sub(rb"(?m)^[ \t]+|(?<![ \t])[ \t]+$", b"", body)
    if b'"' not in body:
        return re.sub(rb"[ \t]+", b"\t", body)
    return re.sub(rb'("[^"\n]*")|[ \t]+', lambda match: match[1] or b"\t", body)


def _data_rows(rows: Rows, layout: Layout, by_blanks: bool, notes: list[str]) -> BoolArray:
    """Which rows are data. Only those that NumPy finds unusual are looked at one by one."""
    width, count = len(layout.headings), len(rows.lines)
    usual_width = int(np.bincount(rows.widths[:: 1 + count // 10_000]).argmax())
    keep = np.ones(count, dtype=bool)
    last_rows = [split_row(rows.line(row), layout.separator) for row in range(max(0, count - _LONGEST_FOOTER), count)]
    for back in range(_footer_length(last_rows, width), 0, -1):
        keep[-back] = False
        if re.search(r"\d", "".join(last_rows[-back])):
            notes.append(f"line {rows.lines[-back]} ({rows.line(count - back)[:30]!r}) was left out as a footer")
    unusual = np.concatenate([_unusual(block, layout, usual_width) for block in rows.blocks()])
    for row in np.flatnonzero(unusual & keep).tolist():
        cells = split_row(rows.line(row), layout.separator)
        if not any(cells) or _is_comment(cells) or [tidy(cell) for cell in cells[:width]] == layout.headings:
            keep[row] = False
        elif any(cells[width:]) or (by_blanks and len(cells) < width):
            hint = "; a decimal comma needs quotes or semicolons" if layout.separator == "," else ""
            raise InputError(f"line {rows.lines[row]} has {len(cells)} fields where the headings have {width}{hint}")
    if len(short := np.flatnonzero(keep & (rows.widths < min(width, usual_width)))):
        line = rows.lines[short[0]]
        if not keep[short[0] + 1 :].any():
            raise InputError(f"line {line}, the last, lacks some fields; the file may be cut short")
        notes.append(f"{len(short):,} rows end early, the first at line {line}; the rest of each is missing")
    return keep


def _unusual(rows: Rows, layout: Layout, usual_width: int) -> BoolArray:
    """Rows of another width, without a digit, or opening like a comment or the headings."""
    letters, (starts, lengths) = rows.letters, rows.spans()
    opening = letters.take(starts)
    unusual: BoolArray = rows.widths != usual_width
    # Surplus fields are harmless when the row ends in as many bare separators.
    for back in range(1, usual_width - len(layout.headings) + 1):
        unusual |= letters.take(starts + lengths - back, mode="clip") != ord(layout.separator)
    others = np.flatnonzero(opening - ord("0") > 9)
    starts, lengths = starts[others], lengths[others]
    heading = layout.headings[0].encode() or layout.separator.encode()
    after_quote = starts + (opening[others] == ord('"'))
    like_heading = np.ones(len(others), dtype=bool)
    for position, letter in enumerate(heading):
        like_heading &= letters.take(after_quote + position, mode="clip") == letter
    # Not the id station_7 under the heading station.
    after = letters.take(after_quote + len(heading), mode="clip")
    like_heading &= np.isin(after, [ord(layout.separator), *b'" ']) | (not layout.headings[0])
    unusual[others] |= like_heading | (opening[others] == ord("#")) | ~_has_digit(letters, starts, lengths)
    return unusual


def _has_digit(letters: AnyArray, starts: AnyArray, lengths: AnyArray) -> BoolArray:
    """Look at one byte of each row after another, and only at the rows that have shown no digit yet."""
    found: BoolArray = letters.take(starts + lengths - 1) - ord("0") < 10
    waiting = np.flatnonzero(~found)
    for position in range(200):
        waiting = waiting[lengths[waiting] > position]
        if not len(waiting):
            break
        digit = letters.take(starts[waiting] + position) - ord("0") < 10
        found[waiting[digit]] = True
        waiting = waiting[~digit]
    return found


def _is_comment(row: Row) -> bool:
    """`#12` may be a station and `#N/A` a missing value, so a row with a date in a cell of its own is data."""
    return row[0].startswith(("#", "```", "//")) and not any(map(looks_like_date, row[1:]))


def _footer_length(last_rows: list[Row], width: int) -> int:
    """How many of the last rows are totals or remarks."""
    count = 0
    for row in reversed(last_rows):
        if filled := [cell for cell in row if cell]:
            in_words = filled[0][0].isalpha() or filled[0][0] in "*(`©"
            summary = any(_SUMMARY.fullmatch(cell) for cell in filled[:2])
            remark = in_words and (len(filled) == 1 or len(row) < width - 1 or filled[0].endswith(":"))
            dated = any(map(looks_like_date, filled)) and not filled[0].endswith(":")
            if dated or not (summary or remark):
                break
        count += 1
    return count
