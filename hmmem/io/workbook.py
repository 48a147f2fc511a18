"""Read the sheets of an xls, xlsx, xlsb or ods workbook."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from python_calamine import CalamineWorkbook, SheetTypeEnum

from hmmem import limits
from hmmem.errors import InputError
from hmmem.io.grid import Grid, Pool, check_size
from hmmem.io.notes import ReadNotes
from hmmem.io.percent_cells import column_number, percent_cells
from hmmem.io.text import quoted

_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')


class Workbook:
    """`sheets` names the worksheets, without the charts."""

    def __init__(self, path: Path, source: str) -> None:
        self.source, self._path = source, path
        with self._damage_reported(), path.open("rb") as file:
            self._zipped = file.read(2) == b"PK"
            if self._zipped:
                _check_archive(path, source)
            file.seek(0)
            self._book = CalamineWorkbook.from_filelike(file)
        self.sheets = [sheet.name for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if not self.sheets:
            raise InputError(f"{source} has no worksheet. Save the table on a sheet of its own.")

    def grid(self, sheet: str) -> Grid:
        """The cells of one sheet, from A1. One that is shown as 1.5% reads as that text, as in a CSV file."""
        with self._damage_reported():
            cells = self._book.get_sheet_by_name(sheet)
            height, width = (last + 1 for last in cells.end) if cells.end else (0, 0)
            check_size(self.source, height, width)
            rows = cells.to_python(skip_empty_area=False)
            for row, column in percent_cells(self._path, sheet) if self._zipped else ():
                if row < height and column < width and isinstance(share := rows[row][column], float | int):
                    rows[row][column] = f"{100 * share:#.15g}%"
        pool = Pool()
        codes = pool.add_objects(list(chain.from_iterable(rows))).reshape(height, width)
        notes = ReadNotes(self.source, understood=[f"Sheet {quoted(sheet)} of a workbook."])
        return Grid(pool, codes, notes, sheet=sheet)

    @contextmanager
    def _damage_reported(self) -> Iterator[None]:
        try:
            yield
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in the compiled reader is not an Exception
            raise InputError(
                f"{self.source} is damaged, protected by a password, or not a workbook. "
                "Open it in a spreadsheet and save it again as xlsx or CSV."
            ) from error


def _check_archive(path: Path, source: str) -> None:
    """Refuse a workbook by the sizes it declares, before it is unpacked."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > limits.MAX_FILE_BYTES:
            raise InputError(
                f"{source} unzips to {size:,} bytes. The limit is {limits.MAX_FILE_BYTES:,}. "
                "Save the sheet you need as CSV."
            )
        for name in archive.namelist():
            with archive.open(name) as member:
                if corner := _DIMENSION.search(member.read(4096)):
                    check_size(source, int(corner[2]), column_number(corner[1]))
