"""Find the cells that an xlsx workbook shows as percent. It stores 1.5% as 0.015, and the format apart."""

import re
import zipfile
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree

_BUILT_IN_FORMATS = {"9", "10"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_CELL = re.compile(rb'<(?:\w+:)?c(?=[^>]* r="([A-Z]+)(\d+)")[^>]* s="(\d+)"')


def column_number(letters: bytes) -> int:
    """1 for A, 27 for AA."""
    return reduce(lambda number, letter: 26 * number + letter - ord("@"), letters, 0)


def percent_cells(path: Path, sheet: str) -> Iterator[tuple[int, int]]:
    """Yield the row and column of each, from 0. Other kinds of workbook yield none."""
    with zipfile.ZipFile(path) as archive:
        if {"xl/styles.xml", "xl/workbook.xml"} <= set(archive.namelist()) and (styles := _percent_styles(archive)):
            for cell in _CELL.finditer(archive.read(_member(archive, sheet))):
                if int(cell[3]) in styles:
                    yield int(cell[2]) - 1, column_number(cell[1]) - 1


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = _BUILT_IN_FORMATS | {
        custom.get("numFmtId")
        for custom in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in _LITERAL.sub("", custom.get("formatCode", ""))
    }
    return {
        place for place, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in formats
    }


def _member(archive: zipfile.ZipFile, sheet: str) -> str:
    """The name of the sheet's file in the archive."""
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{name}")) for name in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    entry = next(entry for entry in book.iterfind("{*}sheets/{*}sheet") if entry.get("name") == sheet)
    link_id = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    return "xl/" + target.removeprefix("/").removeprefix("xl/")
