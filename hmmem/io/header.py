"""Find the header of a table among titles, export details and rows of units."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hmmem.io.dates import looks_like_date, looks_like_serial
from hmmem.io.grid import Grid, Kind
from hmmem.io.names import name_key
from hmmem.io.options import ReadOptions

DATE_WORDS = (
    *("date", "dates", "observationdate", "ratingdate", "actiondate", "ratingactiondate", "effectivedate"),
    *("eventdate", "tradedate", "asof", "asofdate", "datetime", "timestamp", "timeperiod", "datum", "fecha"),
)
TIME_WORDS = ("time", "times", "t", "step", "eventtime", "period", "day", "week", "month", "quarter", "year")
_UNIT = re.compile(r"|[(\[].*[)\]]|(in )?(bps?|%|percent|basis points|units?)|[dmy]+([-/.][dmy]+)+", re.I)
_SAMPLE_ROWS = 100
_SAMPLE_COLUMNS = 60


class Header(NamedTuple):
    """The header's row, or None if the data start at once, and whether it holds the dates."""

    row: int | None
    transposed: bool


class _Row(NamedTuple):
    number: int
    texts: list[str]
    filled: int
    dates: int
    numbers: int
    names_time: bool


def find_header(grid: Grid, options: ReadOptions) -> Header:
    """Look for the header among the first rows that are not empty."""
    columns = np.flatnonzero(grid.kinds.any(axis=0))[:_SAMPLE_COLUMNS]
    words = {*DATE_WORDS, *TIME_WORDS, name_key(options.date_column or "date")}
    rows = [_survey(grid, row, columns, words) for row in grid.filled_rows()[:_SAMPLE_ROWS]]
    if options.layout in (None, "transposed"):
        row = _row_of_dates(rows, grid.labelled, asked=options.layout is not None)
        if row is not None:
            return Header(row, transposed=True)
    return Header(0 if grid.labelled else _row_of_names(rows), transposed=False)


def _survey(grid: Grid, row: int, columns: np.ndarray, words: Collection[str]) -> _Row:
    cells = grid.cells(row, columns)
    texts, kinds = cells.texts().to_pylist(), cells.kinds
    return _Row(
        int(row),
        texts,
        filled=int(np.count_nonzero(kinds)),
        dates=sum(map(looks_like_date, texts)),
        numbers=int(np.sum(kinds > Kind.TEXT)),
        names_time=any(name_key(text) in words for text in texts),
    )


def _row_of_dates(rows: list[_Row], labelled: bool, asked: bool) -> int | None:
    """A transposed table's header has several dates, and the rows below it have next to none."""
    if not rows:
        return None
    counts = [row.dates for row in rows]
    if asked or not any(counts):
        serials = [sum(map(looks_like_serial, row.texts)) for row in rows]
        if asked or sum(count > 0 for count in serials) == 1:
            counts = [dates + more for dates, more in zip(counts, serials, strict=True)]
    place = 0 if labelled else int(np.argmax(counts))
    best, below = rows[place], counts[place + 1 :]
    if asked:
        return best.number if counts[place] else None
    if counts[place] < 2 or not below or 2 * max(below) > counts[place]:
        return None
    spans_table = best.filled + 1 >= max(row.filled for row in rows)
    headed = any(row.names_time and row.filled >= best.filled for row in rows[:place])
    return best.number if spans_table and not headed else None


def _row_of_names(rows: list[_Row]) -> int | None:
    """The fullest row that precedes data. One that names the date column beats all others."""
    dated = sum(row.dates > 0 for row in rows) >= sum(row.numbers > 0 for row in rows) / 4
    dated &= any(row.dates for row in rows)
    is_data = [row.dates > 0 or (not dated and row.numbers > 0 and not row.names_time) for row in rows]
    width = max((row.filled for row, data in zip(rows, is_data, strict=True) if data), default=0)
    best, best_score, widest_data = None, (False, 0, False), 0
    for place, row in enumerate(rows):
        if is_data[place]:
            widest_data = max(widest_data, row.filled)
        elif row.names_time and row.filled >= width:
            if (score := (True, row.filled, any(name_key(text) in DATE_WORDS for text in row.texts))) > best_score:
                best, best_score = row.number, score
        elif any(is_data[place:]) and row.filled > widest_data and not _holds_units(row):
            score = (False, len(set(filter(None, row.texts[width > 1 :]))), False)
            if score >= best_score and score[1]:
                best, best_score = row.number, score
    return best if best is not None or any(is_data) or not rows else rows[0].number


def _holds_units(row: _Row) -> bool:
    return all(_UNIT.fullmatch(text) for text in row.texts)
