"""Turn a long, wide or transposed table into one list of (entity, time, cell) records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from hmmem.errors import InputError
from hmmem.io.dates import looks_like_date
from hmmem.io.grid import Cells, Kind, NoTableError
from hmmem.io.names import group_names
from hmmem.io.table import Table

ENTITY_WORDS = (
    *("entity", "entityname", "companyname", "company", "issuername", "issuer", "obligorname", "obligor"),
    *("borrower", "counterparty", "firm", "name", "series", "sovereign", "country", "countryname", "ticker"),
    *("symbol", "securityname", "security", "entityid", "issuerid", "seriesid", "id", "isin", "cusip"),
    *("gvkey", "code", "countrycode", "ctry", "iso", "iso2", "iso3", "iso2c", "iso3c", "geo", "refarea"),
)


@dataclass(frozen=True)
class Records:
    """Record i says that `names[entities[i]]` had the content of `cells[i]` at `times[i]`."""

    names: list[str]
    entities: np.ndarray
    times: np.ndarray
    cells: Cells

    def __getitem__(self, which: np.ndarray) -> Self:
        return replace(self, entities=self.entities[which], times=self.times[which], cells=self.cells[which])

    def keep(self, kept: np.ndarray, reason: str) -> Self:
        """The records marked `kept`. The others are counted as dropped."""
        self.cells.grid.notes.drop(reason, np.count_nonzero(~kept))
        return self if kept.all() else self[kept]

    def order(self, ranks: np.ndarray) -> np.ndarray:
        """The order by entity, then time, then rising rank."""
        return np.lexsort((ranks, self.times, self.entities))

    def repeats(self) -> np.ndarray:
        """Which of the sorted records have the entity and the time of the one before."""
        repeats = np.zeros(len(self.times), bool)
        repeats[1:] = (self.entities[1:] == self.entities[:-1]) & (self.times[1:] == self.times[:-1])
        return repeats

    def spans(self) -> Iterator[tuple[str, slice]]:
        """Each entity that has any of the sorted records, and where they are."""
        edges = np.searchsorted(self.entities, np.arange(len(self.names) + 1))
        for name, (start, stop) in zip(self.names, pairwise(edges), strict=True):
            if start < stop:
                yield name, slice(start, stop)


def find_entity_column(table: Table, candidates: Sequence[int]) -> int | None:
    """The column that the user named, or else the candidate with the most telling header."""
    flag = table.options.flag("entity-column")
    if table.options.entity_column is not None:
        return table.named(table.options.entity_column, flag)
    return table.headed(ENTITY_WORDS, flag, candidates)


def require_entity_column(table: Table, candidates: Sequence[int]) -> int:
    """As `find_entity_column`, but a lone candidate will do whatever its header."""
    column, flag = find_entity_column(table, table.columns), table.options.flag("entity-column")
    if column is not None:
        return column
    if not candidates:
        raise NoTableError(f"{table.title} has no column of names. Choose one with {flag}.")
    return table.only(candidates, "the column of names", flag)


def long_records(table: Table, times: np.ndarray, entity: int, content: int) -> Records:
    """One record a row."""
    table.notes.understood.append(
        f"A long table: names are in {table.show([entity])} and values in {table.show([content])}."
    )
    table.note_unused([entity, content])
    named = table.cells(entity).kinds > Kind.BLANK
    _keep_named(table, entity, named)
    names, entities = group_names(table.cells(entity))
    return Records(names, entities, times[named], table.cells(content))


def wide_records(table: Table, times: np.ndarray, columns: Sequence[int]) -> Records:
    """One record for each row of each column, which its header names."""
    table.notes.understood.append(f"A wide table with a series in each of {table.show(columns)}.")
    _refuse_blocks(table, columns)
    table.note_unused(columns)
    chosen = np.array(columns)
    if table.header is not None and all(table.names[column] for column in columns):
        names, entities = group_names(table.grid.cells(table.header, chosen))
    else:
        names, entities = [table.label(column) for column in columns], np.arange(len(columns))
    cells = table.grid.cells(table.rows, chosen[:, None])
    return Records(names, entities.repeat(len(times)), np.tile(times, len(columns)), cells)


def transposed_records(table: Table, columns: np.ndarray, times: np.ndarray, entity: int) -> Records:
    """One record for each dated column of each row."""
    table.notes.understood.append(f"A transposed table: dates are in the header and names in {table.show([entity])}.")
    table.note_unused([entity])
    table.keep(table.grid.kinds[np.ix_(table.rows, columns)].any(axis=1), "row without values")
    _keep_named(table, entity, table.cells(entity).kinds > Kind.BLANK)
    names, entities = group_names(table.cells(entity))
    cells = table.grid.cells(table.rows[:, None], columns)
    return Records(names, entities.repeat(len(times)), np.tile(times, len(entities)), cells)


def _refuse_blocks(table: Table, columns: Sequence[int]) -> None:
    """Dates between two series belong to the second, which must not take those of the first."""
    for column in sorted(set(table.columns).difference(columns)):
        if min(columns) < column < max(columns) and table.cells(column).share(looks_like_date) > 0.5:
            raise InputError(
                f"{table.title} has more dates in column {column + 1}, between its series. "
                "Put all series on one column of dates, or stack them as entity, date, value."
            )


def _keep_named(table: Table, entity: int, named: np.ndarray) -> None:
    """A few rows without a name are dropped. Many mean merged cells, or the wrong column."""
    if 2 * np.count_nonzero(named) <= len(named):
        raise InputError(
            f"{table.title}: half the rows or more have no name in {table.show([entity])}. Write it in "
            f"every row, or choose another column with {table.options.flag('entity-column')}."
        )
    table.keep(named, "no name")
