"""Parse numbers with either decimal mark, thousands separators and a unit. All cells settle the mark."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hmmem.errors import InputError
from hmmem.io.grid import Cells, Kind, matches

_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_VALID = {
    mark: rf"^[-+]?((\d+|[1-9]\d{{0,2}}([{other} ]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"
    for mark, other in _OTHER_MARK.items()
}
_UNITS = {"bp": r"(?i)bp", "percent": "%"}
_TIDYING = (
    (r"(?i) *(%|bps?)", ""),
    (r"[\x{2212}\x{2013}]", "-"),
    (r"['\x{2019}]", " "),
    (r"^\((.*)\)$", r"-\1"),
    (r"^(.*\d) ?-$", r"-\1"),
    (r"^([-+]) ", r"\1"),
)
_NOT_A_NUMBER = "which is not a number. Correct it, or leave the cell blank if the value is missing."


def parse_numbers(cells: Cells, decimal: str | None, series: np.ndarray | None = None) -> tuple[np.ndarray, str | None]:
    """One float a cell, NaN where it is missing, and the unit written after the numbers, if any.

    Numbers stay as written, except that a mix of % and bp is brought to bp. `series` numbers the series
    of each cell. If some have % and others no unit at all, the unit is "mixed".
    """
    kinds = cells.kinds
    cells.refuse(kinds == Kind.TEXT, _NOT_A_NUMBER)
    stored, written = kinds == Kind.STORED_NUMBER, kinds == Kind.WRITTEN_NUMBER
    values = np.full(len(cells), np.nan)
    values[stored] = cells[stored].texts().cast(pa.float64()).to_numpy()
    suffixed = {unit: np.zeros(len(cells), bool) for unit in _UNITS}
    if written.any():
        texts = cells[written].texts()
        if matches(texts, r"[^-+\d.,eE]|-$").any():
            texts = pc.utf8_normalize(texts, "NFKC")
            for unit, pattern in _UNITS.items():
                suffixed[unit][written] = matches(texts, pattern)
            for pattern, replacement in _TIDYING:
                texts = pc.replace_substring_regex(texts, pattern, replacement)
        values[written] = _convert(texts, cells[written], decimal)
    cells.refuse(np.isinf(values), "which is not finite. Correct it, or leave the cell blank.")
    return _in_one_unit(values, suffixed["bp"], suffixed["percent"], cells, series)


def _convert(texts: pa.Array, cells: Cells, decimal: str | None) -> np.ndarray:
    valid = {mark: matches(texts, pattern) for mark, pattern in _VALID.items()}
    cells.refuse(~valid["."] & ~valid[","], _NOT_A_NUMBER)
    mark = decimal or _settle_mark(texts, valid["."], valid[","], cells)
    cells.refuse(~valid[mark], f"which is not a number with a decimal {_MARK_NAMES[mark]}. Check --decimal.")
    cells.grid.notes.understood.append(f"Numbers are read with a decimal {_MARK_NAMES[mark]}.")
    for old, new in ((_OTHER_MARK[mark], ""), (" ", ""), (",", ".")):
        if pc.any(pc.match_substring(texts, old)).as_py():
            texts = pc.replace_substring(texts, old, new)
    return texts.cast(pa.float64()).to_numpy()


def _settle_mark(texts: pa.Array, point: np.ndarray, comma: np.ndarray, cells: Cells) -> str:
    """`point` and `comma` say which texts are valid under each decimal mark."""
    if not point.all() and not comma.all():
        raise InputError(
            f"{cells.grid.title}: {cells.describe(comma.argmin())}, with a decimal point, but "
            f"{cells.describe(point.argmin())}, with a decimal comma. Write all numbers one way."
        )
    if not (point.all() and comma.all()):
        return "." if point.all() else ","
    separator = cells.grid.separator
    points_may_group = separator == ";" or (separator != "," and matches(texts, r"^[-+]?\d{3}$").any())
    cells.refuse(
        matches(texts, "[.,]" if points_may_group else ","),
        "and no other number shows whether that mark is for decimals or for thousands. "
        "Give the decimal mark with --decimal . or --decimal ,",
    )
    return "."


def _in_one_unit(
    values: np.ndarray, bp: np.ndarray, percent: np.ndarray, cells: Cells, series: np.ndarray | None
) -> tuple[np.ndarray, str | None]:
    if not percent.any():
        return values, "bp" if bp.any() else None
    bare = ~(bp | percent | np.isnan(values))
    apart = np.zeros_like(bare) if series is None else bare & ~np.isin(series, series[percent])
    # Beside 1.5%, a real number may be a fraction such as 0.015, so it has no known unit either.
    unclear = bare if bp.any() else (cells.kinds == Kind.STORED_NUMBER) & ~apart
    cells.refuse(unclear, "with no unit, while other cells have one. Write all numbers one way.")
    if not bp.any():
        return values, "mixed" if apart.any() else "percent"
    cells.grid.notes.understood.append("Cells in % are multiplied by 100 to match those in bp.")
    return np.where(percent, np.round(100 * values, 10), values), "bp"
