"""Read a list of events: one row each, with a time and perhaps an entity, a channel and a mark."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hmmem.io.grid import Cells, Grid, Kind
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
    encoding: str | None = None,
    numeric_times: bool = False,
    flag_prefix: str = "events-",
) -> EventTable:
    """Read a file or a frame. Only the headers entity, series, channel, event and mark are used unasked."""
    options = ReadOptions(
        sheet, date_column, entity_column, "long", day_first, None, encoding, numeric_times, flag_prefix
    )
    asked = {"entity": entity_column, "channel": channel_column, "mark": mark_column}

    def interpret(grid: Grid) -> EventTable:
        table = Table(grid, options)
        times = take_times(table, _time_column(table))
        columns = {role: _role(table, role, name) for role, name in asked.items()}
        frame = pd.DataFrame({"time": times, **columns})[["entity", "time", "channel", "mark"]]
        return EventTable(frame.sort_values("time", kind="stable", ignore_index=True), table.notes)

    return read_source(source, options, interpret)


def _time_column(table: Table) -> int:
    column = find_time_column(table)
    if column is not None:
        return column
    if table.options.numeric_times and len(table.columns) == 1:
        return table.columns[0]
    raise no_time_column(table)


def _role(table: Table, role: str, name: str | None) -> np.ndarray | None:
    flag = table.options.flag("entity-column") if role == "entity" else f"--{role}-column"
    column = table.headed(_WORDS[role], flag) if name is None else table.named(name, flag)
    if column is None:
        return None
    table.notes.understood.append(f"Each event's {role} is in {table.show([column])}.")
    cells = table.cells(column)
    if role == "mark":
        return _marks(cells)
    cells.refuse(cells.kinds == Kind.BLANK, f"but every event needs its {role}. Fill it in.")
    names, indices = group_names(cells)
    return np.array(names, object)[indices]


def _marks(cells: Cells) -> np.ndarray:
    kinds = cells.kinds
    cells.refuse(kinds == Kind.BLANK, "but every event needs its mark. Fill it in.")
    if np.mean(kinds > Kind.TEXT) <= 0.5:
        return np.array(cells.texts().to_pylist(), object)
    cells.refuse(kinds == Kind.MISSING, "but every event needs its mark. Fill it in.")
    return parse_numbers(cells, None)[0]
