"""A grid with a header: named columns, the rows below, and ways to pick a column."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from hmmem.errors import InputError
from hmmem.io.grid import Cells, Grid, Kind, NoTableError
from hmmem.io.header import find_header
from hmmem.io.names import name_key
from hmmem.io.options import ReadOptions
from hmmem.io.text import listed, quoted

_NAME_ROWS = 3


class Table:
    """`rows` and `columns` index the grid. Readers narrow `rows` as they drop some."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.grid, self.options, self.notes, self.title = grid, options, grid.notes, grid.title
        self.header, self.transposed = find_header(grid, options)
        filled = grid.filled_rows()
        self.rows = filled if self.header is None else filled[filled > self.header]
        if not len(self.rows):
            raise NoTableError(f"{self.title} has no rows of data. Export it again.")
        if options.layout == "transposed" and not self.transposed:
            raise NoTableError(f"{self.title} has no row of dates, which --layout transposed needs.")
        self.names = grid.names = self._names()
        self.keys = [name_key(name) for name in self.names]
        used = grid.kinds[self.rows].any(axis=0)
        self.columns = [column for column, name in enumerate(self.names) if name or used[column]]
        self.notes.rows = len(self.rows)
        if self.header is None:
            self.notes.understood.append("There is no header, so columns go by their numbers.")
        elif not grid.labelled:
            self.notes.understood.append(f"The header is row {grid.row_number(self.header)}.")
            self.notes.drop("title above the header", np.count_nonzero(filled < self.header))
        self.notes.drop("empty row", self.rows[-1] - self.rows[0] + 1 - len(self.rows))

    def cells(self, column: int) -> Cells:
        """The cells of one column, in the rows that are still kept."""
        return self.grid.cells(self.rows, column)

    def label(self, column: int) -> str:
        """The column's name, or its number if it has none."""
        return self.names[column] or f"column {column + 1}"

    def rename(self, column: int, name: str) -> None:
        """Give a column another name, for options and messages."""
        self.names[column], self.keys[column] = name, name_key(name)

    def show(self, columns: Iterable[int]) -> str:
        """Columns for a message."""
        return listed(map(self.label, columns))

    def share_of_numbers(self, column: int) -> float:
        """The share of numbers among the cells that are not missing, or NaN if all are."""
        kinds = self.grid.kinds[self.rows, column]
        present = np.count_nonzero(kinds > Kind.MISSING)
        return np.count_nonzero(kinds > Kind.TEXT) / present if present else np.nan

    def named(self, name: str, flag: str) -> int:
        """The column that the user chose with the option `flag`, by its name or else its number."""
        found = (
            [column for column in self.columns if self.names[column] == name]
            or [column for column in self.columns if name_key(self.label(column)) == name_key(name)]
            or [column for column in self.columns if str(column + 1) == str(name)]
        )
        if not found:
            raise NoTableError(
                f"{self.title} has no column {quoted(name)}. Give {flag} one of {self.show(self.columns)}."
            )
        return self.only(found, f"the column {quoted(name)}", flag)

    def headed(self, words: Sequence[str], flag: str, among: Iterable[int] | None = None) -> int | None:
        """The column whose name is the earliest of `words` that occurs, if any does."""
        columns = self.columns if among is None else list(among)
        for word in words:
            if found := [column for column in columns if self.keys[column] == word]:
                return self.only(found, f"the column {quoted(self.names[found[0]])}", flag)
        return None

    def only(self, columns: Sequence[int], role: str, flag: str) -> int:
        """The one candidate for `role`. With several, the user has to choose."""
        if len(columns) > 1:
            numbers = ", ".join(str(column + 1) for column in columns[:12])
            raise InputError(
                f"{self.title}: {role} could be any of {self.show(columns)} (numbers {numbers}). "
                f"Choose one with {flag}."
            )
        return columns[0]

    def keep(self, kept: np.ndarray, reason: str) -> None:
        """Drop the rows that are not marked `kept`, and count them."""
        self.notes.drop(reason, np.count_nonzero(~kept))
        self.rows = self.rows[kept]

    def note_unused(self, used: Iterable[int | None]) -> None:
        """Say which columns are ignored."""
        if unused := sorted(set(self.columns).difference(used)):
            self.notes.understood.append(f"Columns not used: {self.show(unused)}.")

    def refuse_overflow(self) -> None:
        """Cells beyond the header of a text file mean that a separator has split a number or a name."""
        if not any(self.names) or self.grid.separator is None:
            return
        last_named = max(column for column, name in enumerate(self.names) if name)
        for column in self.columns:
            if column > last_named and self.share_of_numbers(column) > 0:
                self.cells(column).refuse(
                    self.cells(column).kinds > Kind.MISSING,
                    "beyond the last column of the header. Name that column, or put quotes around "
                    f"numbers and names that contain {quoted(self.grid.separator)}.",
                )

    def _names(self) -> list[str]:
        """Where a terminal repeats a field such as PX_LAST, the names are in one of the rows above it."""
        if self.header is None:
            return [""] * self.grid.codes.shape[1]
        names = self.grid.row(self.header)
        rows_above = range(self.header)[::-1][: 0 if self.transposed else _NAME_ROWS]
        for field in [name for name, count in Counter(filter(None, names)).items() if count > 1]:
            repeated = [column for column, name in enumerate(names) if name == field]
            for row in rows_above:
                if len(set(self.grid.cells(row, np.array(repeated)).texts().to_pylist()) - {""}) == len(repeated):
                    for layer in (self.grid.codes, self.grid.kinds):
                        layer[self.header, repeated] = layer[row, repeated]
                    self.notes.understood.append(
                        f"The columns headed {quoted(field)} are named by row {self.grid.row_number(row)}."
                    )
                    break
        return self.grid.row(self.header)
