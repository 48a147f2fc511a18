"""Read a DataFrame, a Series or a Parquet file as a grid whose header is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from hmmem.errors import InputError
from hmmem.io.grid import Grid, Pool, check_size
from hmmem.io.notes import ReadNotes

_INDEX_NAMES = {"M": "date", "f": "time"}


def read_frame(data: pd.DataFrame | pd.Series, notes: ReadNotes) -> Grid:
    """The index and the columns of a frame. An unnamed index of whole numbers is left out."""
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    columns = [*_index_columns(data.index), *data.items()]
    check_size(notes.source, len(data), len(columns))
    pool = Pool()
    codes = np.zeros((1 + len(data), len(columns)), np.int32)
    codes[0] = pool.add_objects([_label(name) for name, _ in columns])
    for place, (_, column) in enumerate(columns):
        codes[1:, place] = _add_column(pool, column)
    return Grid(pool, codes, notes, labelled=True)


def read_parquet(path: Path, notes: ReadNotes) -> Grid:
    """The table in a Parquet file."""
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            check_size(notes.source, file.metadata.num_rows, file.metadata.num_columns)
            frame = file.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{notes.source} is a damaged Parquet file. Export it again.") from error
    notes.understood.append("A Parquet file.")
    return read_frame(frame, notes)


def _index_columns(index: pd.Index) -> list[tuple[object, pd.Series]]:
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        return []
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    return [(level.name or _INDEX_NAMES.get(level.dtype.kind), pd.Series(level)) for level in levels]


def _label(name: object) -> object:
    if isinstance(name, tuple):
        return " ".join(map(str, name))
    return name.start_time if isinstance(name, pd.Period) else name


def _add_column(pool: Pool, column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iu" and not column.hasnans:
        return pool.add_numbers(column.to_numpy())
    if column.dtype.kind in "iuf":
        return pool.add_numbers(column.to_numpy(float, na_value=np.nan))
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    try:
        indices, distinct = pd.factorize(column)
    except (TypeError, pa.ArrowException):  # lists and the like cannot be hashed
        indices, distinct = pd.factorize(column.map(str))
    if isinstance(distinct, pd.DatetimeIndex):
        texts = pa.array(distinct.tz_localize(None).as_unit("us")).cast(pa.string())
        codes = pool.add_texts(pc.replace_substring_regex(texts, r"( 00:00:00)?\.0+$", ""))
    else:
        codes = pool.add_objects(distinct.tolist())
    return np.append(codes, 0)[indices]
