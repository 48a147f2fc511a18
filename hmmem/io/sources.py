"""Open whatever the user brings, by its content and not its name, and choose the sheet."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias, TypeVar

import pandas as pd

from hmmem import limits
from hmmem.errors import InputError
from hmmem.io.delimited import read_delimited
from hmmem.io.frames import read_frame, read_parquet
from hmmem.io.grid import Grid, NoTableError
from hmmem.io.notes import ReadNotes
from hmmem.io.options import ReadOptions
from hmmem.io.text import listed, printable, quoted
from hmmem.io.workbook import Workbook

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series
_Result = TypeVar("_Result")
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_source(source: Source, options: ReadOptions, interpret: Callable[[Grid], _Result]) -> _Result:
    """Apply `interpret` to the source's cells. It raises NoTableError to pass over a sheet."""
    opened = _open(source, options)
    if isinstance(opened, Grid):
        return interpret(opened)
    if options.sheet is not None:
        return interpret(opened.grid(_named_sheet(opened, options)))
    return _only_usable_sheet(opened, options, interpret)


def read_list(source: Source) -> tuple[str, list[list[str]]]:
    """The title and the rows of a short list with no dates, less its empty rows and columns."""
    opened = _open(source, ReadOptions())
    grid = opened if isinstance(opened, Grid) else opened.grid(opened.sheets[0])
    columns = grid.kinds.any(axis=0).nonzero()[0]
    filled = [row for row in grid.filled_rows() if row or not grid.labelled]
    if not filled:
        raise NoTableError(f"{grid.title} is empty.")
    return grid.title, [grid.cells(row, columns).texts().to_pylist() for row in filled]


def _open(source: Source, options: ReadOptions) -> Grid | Workbook:
    if isinstance(source, pd.DataFrame | pd.Series):
        return read_frame(source, ReadNotes("DataFrame"))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a file's path or a DataFrame.")
    path = Path(os.path.expanduser(source))
    notes = ReadNotes(printable(path.name))
    try:
        start = _first_bytes(path)
        if start in _WORKBOOK_STARTS:
            return Workbook(path, notes.source)
        if start == b"PAR1":
            return read_parquet(path, notes)
        return read_delimited(path, notes, options.encoding)
    except OSError as error:
        raise InputError(f"Cannot read {printable(str(path))}: {error.strerror}. Check the path.") from error


def _first_bytes(path: Path) -> bytes:
    size, shown = path.stat().st_size, printable(str(path))
    if not path.is_file():
        raise InputError(f"{shown} is {'a folder' if path.is_dir() else 'not an ordinary file'}. Give a file.")
    if size == 0:
        raise InputError(f"{shown} is empty. Export it again.")
    if size > limits.MAX_FILE_BYTES:
        raise InputError(f"{shown} has {size:,} bytes. The limit is {limits.MAX_FILE_BYTES:,}. Split it.")
    with path.open("rb") as file:
        return file.read(4)


def _named_sheet(book: Workbook, options: ReadOptions) -> str:
    for sheet in book.sheets:
        if sheet.strip().casefold() == str(options.sheet).strip().casefold():
            return sheet
    raise InputError(
        f"{book.source} has no sheet {quoted(options.sheet)}. "
        f"Give {options.flag('sheet')} one of {listed(book.sheets, 40)}."
    )


def _only_usable_sheet(book: Workbook, options: ReadOptions, interpret: Callable[[Grid], _Result]) -> _Result:
    """A sheet whose table has a fault still counts as a table, so it is never passed over silently."""
    if len(book.sheets) == 1:
        return interpret(book.grid(book.sheets[0]))
    outcomes: dict[str, _Result | InputError] = {}
    refusals = []
    for sheet in book.sheets:
        grid = book.grid(sheet)
        grid.notes.understood.append("No other sheet holds such a table.")
        try:
            outcomes[sheet] = interpret(grid)
        except NoTableError as error:
            refusals.append(str(error))
        except InputError as error:
            outcomes[sheet] = error
    if not outcomes:
        raise InputError(
            f"{book.source}: none of the sheets {listed(book.sheets, 40)} holds a usable table. "
            f"Choose one with {options.flag('sheet')}. {refusals[0]}"
        )
    if len(outcomes) > 1:
        raise InputError(
            f"{book.source} has tables on the sheets {listed(outcomes, 40)}. Choose one with {options.flag('sheet')}."
        )
    (outcome,) = outcomes.values()
    if isinstance(outcome, InputError):
        raise outcome
    return outcome
