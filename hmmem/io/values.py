"""Read series of numbers, such as spreads or prices, from a table in any layout."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from hmmem.errors import InputError
from hmmem.io.blocks import block_records, find_blocks
from hmmem.io.grid import Grid, Kind, NoTableError
from hmmem.io.names import name_key
from hmmem.io.notes import ReadNotes
from hmmem.io.numerals import parse_numbers
from hmmem.io.options import ReadOptions
from hmmem.io.records import (
    ENTITY_WORDS,
    Records,
    find_entity_column,
    long_records,
    require_entity_column,
    transposed_records,
    wide_records,
)
from hmmem.io.sources import Source, read_source
from hmmem.io.table import Table
from hmmem.io.text import listed
from hmmem.io.timeline import find_time_column, no_time_column, take_header_dates, take_times

_VALUE_WORDS = ("spread", "spreadbp", "spread(bp)", "value", "obsvalue")


@dataclass(frozen=True)
class ValueTable:
    """`series` maps each entity to its floats on a sorted, unique index, with NaN where one is missing.

    `unit` is "bp" or "percent" if the cells said so, and "mixed" if only some series are in percent.
    """

    series: dict[str, pd.Series]
    unit: str | None
    notes: ReadNotes


def read_values(
    source: Source,
    *,
    sheet: str | None = None,
    date_column: str | None = None,
    entity_column: str | None = None,
    value_columns: Sequence[str] | None = None,
    entities: Sequence[str] | None = None,
    layout: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    numeric_times: bool = False,
    flag_prefix: str = "",
) -> ValueTable:
    """Read a file or a frame. What the table leaves ambiguous raises InputError, naming the option.

    `value_columns` picks the value column of a long table, or some columns of a wide one.
    `numeric_times` allows plain numbers as times, and a lone column of numbers with no times at all.
    """
    options = ReadOptions(
        sheet, date_column, entity_column, layout, day_first, decimal, encoding, numeric_times, flag_prefix
    )

    def interpret(grid: Grid) -> ValueTable:
        table = Table(grid, options)
        records = _records(table, _names(value_columns))
        if entities:
            records = _select(records, _names(entities))
        values, unit = parse_numbers(records.cells, decimal, records.entities)
        return ValueTable(_series(records, values, options), unit, table.notes)

    table = read_source(source, options, interpret)
    pa.default_memory_pool().release_unused()
    return table


def _names(names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def _records(table: Table, wanted: list[str]) -> Records:
    blocks = find_blocks(table)
    chosen = [table.named(name, "--value-column") for name in wanted]
    if blocks:
        return block_records(table, blocks, chosen)
    if table.transposed:
        columns, times = take_header_dates(table)
        if not (table.grid.kinds[np.ix_(table.rows, columns)] > Kind.TEXT).any():
            raise NoTableError(f"{table.title} has no numbers below its dates.")
        if chosen:
            raise InputError(f"{table.title} has a row for each series: use --entity, not --value-column.")
        return transposed_records(table, columns, times, require_entity_column(table, _text_columns(table)))
    time = find_time_column(table)
    if not any(table.share_of_numbers(column) > 0 for column in table.columns if column != time):
        raise _no_values(table)
    if time is None:
        return _untimed_records(table, chosen or table.columns)
    times = take_times(table, time)
    entity = _entity_column(table, times, chosen)
    if entity is None:
        return wide_records(table, times, chosen or _number_columns(table))
    candidates = chosen or _number_columns(table, entity)
    value = None if chosen else table.headed(_VALUE_WORDS, "--value-column", candidates)
    if value is None:
        value = table.only(candidates, "the value column of this long table", "--value-column")
    return long_records(table, times, entity, value)


def _untimed_records(table: Table, columns: list[int]) -> Records:
    if not table.options.numeric_times or len(columns) > 1:
        raise no_time_column(table)
    table.refuse_overflow()
    first, last = (1, len(table.grid.codes) - 1) if table.grid.labelled else table.rows[[0, -1]]
    table.rows = np.arange(first, last + 1)
    table.notes.dropped.pop("empty row", None)
    table.notes.understood.append("There are no times, so rows count 0, 1, 2, ... An empty row is a gap.")
    return wide_records(table, np.arange(len(table.rows), dtype=float), columns)


def _text_columns(table: Table) -> list[int]:
    """The columns of words. A name such as NA counts as a word here."""
    return [
        column
        for column in table.columns
        if not table.share_of_numbers(column) > 0.5
        and np.isin(table.cells(column).kinds, (Kind.MISSING, Kind.TEXT)).mean() > 0.5
        and (table.share_of_numbers(column) >= 0 or table.keys[column] in ENTITY_WORDS)
    ]


def _number_columns(table: Table, entity: int | None = None) -> list[int]:
    """The columns with any number. Those with no header count only if none has one."""
    shares = {column: table.share_of_numbers(column) for column in table.columns if column != entity}
    numeric = [column for column, share in shares.items() if share > 0]
    if not numeric:
        raise _no_values(table)
    return [column for column in numeric if table.names[column]] or numeric


def _no_values(table: Table) -> NoTableError:
    return NoTableError(f"{table.title} has no column of numbers to read among {table.show(table.columns)}.")


def _entity_column(table: Table, times: np.ndarray, chosen: list[int]) -> int | None:
    """The column of names that makes a table long, or None if it is wide."""
    options = table.options
    if options.layout == "wide":
        return None
    texts = [column for column in _text_columns(table) if column not in chosen]
    stacked = len(pd.unique(times)) < 0.75 * len(times)
    if options.layout == "long":
        return require_entity_column(table, texts)
    # Numbers under a header such as ID are codes if they repeat, and otherwise Indonesia's spreads.
    codes = [
        column
        for column in table.columns
        if table.keys[column] in ENTITY_WORDS and column not in (*chosen, *texts) and len(table.columns) > 1
        if stacked or len(table.cells(column).distinct()[0]) == 1
    ]
    entity = find_entity_column(table, texts + codes)
    if entity is not None:
        return entity
    if stacked and texts:
        return require_entity_column(table, texts)
    if len(_number_columns(table)) == 1:
        for column in texts:
            if 1 < len(table.cells(column).distinct()[0]) <= len(times) / 2:
                raise InputError(
                    f"{table.title}: {table.show([column])} may or may not name several series. If it does, "
                    f"give it to {options.flag('entity-column')}. If not, give --layout wide."
                )
    return None


def _select(records: Records, wanted: list[str]) -> Records:
    known = {name_key(name): entity for entity, name in enumerate(records.names)}
    if unknown := [name for name in wanted if name_key(name) not in known]:
        raise InputError(
            f"{records.cells.grid.title} has no series {listed(unknown)}. "
            f"Give --entity any of {listed(records.names, 40)}."
        )
    kept = np.isin(records.entities, [known[name_key(name)] for name in wanted])
    return records.keep(kept, "entity not asked for")


def _series(records: Records, values: np.ndarray, options: ReadOptions) -> dict[str, pd.Series]:
    """Of several cells for one entity and time, a number beats a blank, and two numbers must agree."""
    order = records.order(np.isnan(values))
    records, values = records[order], values[order]
    grid, repeats = records.cells.grid, records.repeats()
    conflicts = repeats & ~np.isnan(values) & (values != np.roll(values, 1))
    if conflicts.any():
        at = conflicts.argmax()
        cure = f"Delete one, or name the column that tells them apart with {options.flag('entity-column')}."
        if np.ptp(records.cells[at - 1 : at + 1].columns):
            cure = "Give each column a header of its own, or choose columns by number with --value-column."
        raise InputError(
            f"{grid.title}: {records.cells.describe(at - 1)} but {records.cells.describe(at)}, for the same "
            f"series and time. {cure}"
        )
    records, values = records.keep(~repeats, "repeat of the same entity and time"), values[~repeats]
    series = {name: pd.Series(values[span], index=records.times[span], name=name) for name, span in records.spans()}
    if empty := [name for name, one in series.items() if not one.count()]:
        grid.notes.understood.append(f"Left out for having no values: {listed(empty)}.")
        grid.notes.drop("entity with no values", sum(len(series.pop(name)) for name in empty))
    if not series:
        raise InputError(f"{grid.title} has no values for {listed(empty)}. Choose another series.")
    return series
