"""Read a list of events: one row each, with a time and perhaps an entity, a channel and a mark."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hmmem.io.grid import Grid, Kind
from hmmem.io.names import group_names
from hmmem.io.notes import ReadNotes
from hmmem.io.numerals import parse_numbers
from hmmem.io.options import ReadOptions
from hmmem.io.sources import Source, read_source
from hmmem.io.table import Table
from hmmem.io.timeline import find_time_column, no_time_column, take_times

_WORDS = {"entity": ("entity", "series"), "channel": ("channel", "event"), "mark": ("mark",)}


@dataclass(frozen=True)
class EventTable:
    """`frame` has the columns entity, time, channel and mark, sorted by time with ties in file order.

    A column that the source lacks holds None. Marks are floats if all are numbers, and otherwise text.
    """

    frame: pd.DataFrame
    notes: ReadNotes


def read_events(
    source: Source,
    *,
    sheet: str | None = None,
    date_column: str | None = None,
    entity_column: str | None = None,
    channel_column: str | None = None,
    mark_column: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    numeric_times: bool = False,
    flag_prefix: str = "events-",
) -> EventTable:
    """Read a file or a frame. Only the headers entity, series, channel, event and mark are used unasked."""
    options = ReadOptions(
        sheet, date_column, entity_column, "long", day_first, decimal, encoding, numeric_times, flag_prefix
    )
    asked = {"entity": entity_column, "channel": channel_column, "mark": mark_column}

    def interpret(grid: Grid) -> EventTable:
        table = Table(grid, options)
        times = take_times(table, _time_column(table))
        columns = {role: _find_column(table, role, name) for role, name in asked.items()}
        contents = {role: _content(table, role, column) for role, column in columns.items()}
        table.note_unused(columns.values())
        frame = pd.DataFrame({"time": times, **contents})[["entity", "time", "channel", "mark"]]
        return EventTable(frame.sort_values("time", kind="stable", ignore_index=True), table.notes)

    return read_source(source, options, interpret)


def _time_column(table: Table) -> int:
    column = find_time_column(table)
    if column is not None:
        return column
    if table.options.numeric_times and len(table.columns) == 1:
        return table.columns[0]
    raise no_time_column(table)


def _find_column(table: Table, role: str, name: str | None) -> int | None:
    flag = table.options.flag("entity-column") if role == "entity" else f"--{role}-column"
    return table.headed(_WORDS[role], flag) if name is None else table.named(name, flag)


def _content(table: Table, role: str, column: int | None) -> np.ndarray | None:
    if column is None:
        return None
    table.notes.understood.append(f"Each event's {role} is in {table.show([column])}.")
    cells = table.cells(column)
    numeric = role == "mark" and table.share_of_numbers(column) > 0.5
    absent = cells.kinds <= (Kind.MISSING if numeric else Kind.BLANK)
    cells.refuse(absent, f"but every event needs its {role}. Fill it in.")
    if numeric:
        return parse_numbers(cells, table.options.decimal)[0]
    if role == "mark":
        return np.array(cells.texts().to_pylist(), object)
    names, indices = group_names(cells)
    return np.array(names, object)[indices]
