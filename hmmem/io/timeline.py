"""Find the column or the row that holds a table's times, and drop the rows that have none."""

import numpy as np

from hmmem.errors import InputError
from hmmem.io.dates import looks_like_date, looks_like_serial, parse_clock, parse_dates
from hmmem.io.grid import Kind, NoTableError, matches
from hmmem.io.header import DATE_WORDS, TIME_WORDS
from hmmem.io.numerals import parse_numbers
from hmmem.io.table import Table
from hmmem.io.text import quoted

_SAMPLE = 20
_NEARLY_A_DATE = r"^(\d|\pL{3,9}\W+\d[\d\W]*$)"
_NOT_A_DATE = "which is not a date. Write it like 2016-02-05."


def find_time_column(table: Table) -> int | None:
    """The column of dates, or of plain numbers if these are allowed. None if there is neither."""
    options, flag = table.options, table.options.flag("date-column")
    if options.date_column is not None:
        return table.named(options.date_column, flag)
    if dated := date_columns(table):
        best = table.headed(DATE_WORDS, flag, dated) if all(table.keys[column] for column in dated) else None
        return table.only(dated, "the date column", flag) if best is None else best
    hinted = [column for column in table.columns if _named_like_time(table.keys[column])]
    numeric = [column for column in hinted if options.numeric_times and table.share_of_numbers(column) > 0.5]
    if numeric:
        return table.only(numeric, "the time column", flag)
    return table.headed(DATE_WORDS, flag)


def date_columns(table: Table) -> list[int]:
    """The columns of dates. Serials count under a header like "date", or under none if a header follows."""

    def may_hold_serials(column: int) -> bool:
        heads_series = column == 0 or any(table.names[column + 1 : column + 2])
        return _named_like_time(table.keys[column]) or (heads_series and not table.names[column])

    return [column for column in table.columns if _holds_dates(table, column, may_hold_serials(column))]


def no_time_column(table: Table) -> NoTableError:
    """The error for a table in which no times were found."""
    return NoTableError(
        f"{table.title} has no column of dates among {table.show(table.columns)}. "
        f"Name it with {table.options.flag('date-column')}, and write dates like 2016-02-05."
    )


def take_times(table: Table, column: int) -> np.ndarray:
    """The time of each row that has one. Other rows leave the table, and so does the column."""
    cells = table.cells(column)
    table.columns.remove(column)
    if _holds_plain_times(table, column):
        known = cells.kinds > Kind.TEXT
        times = np.full(len(cells), np.nan)
        times[known], _ = parse_numbers(cells[known], table.options.decimal)
        table.notes.understood.append(f"Times are the numbers in {table.show([column])}.")
    else:
        table.notes.understood.append(f"Dates are in {table.show([column])}.")
        times = parse_dates(cells, table.options.day_first)
        known = ~np.isnat(times)
    if not known.any():
        raise InputError(
            f"{table.title}: {cells.describe(0)}, {_NOT_A_DATE[:-1]}, "
            f"or choose another column with {table.options.flag('date-column')}."
        )
    _drop_untimed(table, column, known)
    table.refuse_overflow()
    return _with_clock(table, times[known])


def take_header_dates(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The columns of a transposed table that are headed by a date, and those dates."""
    assert table.header is not None
    columns = np.array(table.columns)
    cells = table.grid.cells(table.header, columns)
    times = parse_dates(cells, table.options.day_first)
    known = ~np.isnat(times)
    cells.refuse(~known & matches(cells.texts(), r"^\d+[-/.]\w+[-/.]\d"), _NOT_A_DATE)
    cells.refuse(~known & _between(known) & (cells.kinds > Kind.BLANK), _NOT_A_DATE)
    table.refuse_overflow()
    table.columns = columns[~known].tolist()
    return columns[known], times[known]


def _named_like_time(key: str) -> bool:
    return _named_like_date(key) or key.partition("(")[0] in TIME_WORDS


def _named_like_date(key: str) -> bool:
    return key in DATE_WORDS or key.startswith("date") or key.endswith("date")


def _holds_dates(table: Table, column: int, serials: bool) -> bool:
    """Judge by a few cells spread over the column. Numbers pass for dates only if all of them can."""
    rows = table.rows[table.grid.kinds[table.rows, column] > Kind.MISSING]
    cells = table.grid.cells(rows[:: 1 + len(rows) // _SAMPLE], column)
    dates = np.array(
        [looks_like_date(text) or (serials and looks_like_serial(text)) for text in cells.texts().to_pylist()],
        bool,
    )
    return bool(dates.any() and 3 * dates.sum() >= len(dates) and dates[cells.kinds > Kind.TEXT].all())


def _holds_plain_times(table: Table, column: int) -> bool:
    if not (table.options.numeric_times and table.share_of_numbers(column) > 0.5):
        return False
    return not _holds_dates(table, column, serials=_named_like_date(table.keys[column]))


def _drop_untimed(table: Table, column: int, known: np.ndarray) -> None:
    """Text in place of a date is a note only outside the data, or alone in its row."""
    cells = table.cells(column)[~known]
    texts, blank = cells.texts(), cells.kinds <= Kind.MISSING
    alone = np.count_nonzero(table.grid.kinds[cells.rows], axis=1) == 1
    header = np.array([text == table.names[column] for text in texts.to_pylist()], bool) & ~blank
    inside = _between(known)[~known]
    like_data = (inside | matches(texts, _NEARLY_A_DATE)) & ~(alone & bool(table.columns))
    cells.refuse(~blank & ~header & like_data, _NOT_A_DATE)
    note = ~header & (~blank | (alone & ~inside))
    table.notes.drop("repeated header", np.count_nonzero(header))
    table.notes.drop("no date", np.count_nonzero(~header & ~note))
    table.notes.drop("note, total or units", np.count_nonzero(note))
    table.rows = table.rows[known]


def _between(marked: np.ndarray) -> np.ndarray:
    """The places from the first that is marked to the last."""
    return np.logical_or.accumulate(marked) & np.logical_or.accumulate(marked[::-1])[::-1]


def _with_clock(table: Table, times: np.ndarray) -> np.ndarray:
    """Add the times of day from a column of their own, if there is one."""
    column = next((column for column in table.columns if table.keys[column] == "time"), None)
    if column is None or times.dtype.kind != "M" or (times != times.astype("datetime64[D]")).any():
        return times
    cells = table.cells(column)
    texts, indices = cells.distinct()
    clocks = np.array([parse_clock(text or "0:00") for text in texts.to_pylist()], "timedelta64[us]")
    if np.isnat(clocks).all():
        return times
    cells.refuse(np.isnat(clocks)[indices], "which is not a time of day. Write it like 16:30.")
    table.columns.remove(column)
    table.notes.understood.append(f"Times of day are in {quoted(table.names[column])}.")
    return times + clocks[indices]
