"""Read dated rating actions of one agency and one rating type."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hmmem.credit.scales import CLASSES, DEFAULT, WITHDRAWN, Scale, get_scale, why_unrated
from hmmem.errors import InputError
from hmmem.io.grid import Cells, Grid, Kind, NoTableError
from hmmem.io.names import name_key
from hmmem.io.notes import ReadNotes
from hmmem.io.options import ReadOptions
from hmmem.io.records import (
    Records,
    find_entity_column,
    long_records,
    require_entity_column,
    transposed_records,
    wide_records,
)
from hmmem.io.sources import Source, read_source
from hmmem.io.table import Table
from hmmem.io.text import listed, quoted
from hmmem.io.timeline import find_time_column, no_time_column, take_header_dates, take_times

_RATING_WORDS = (
    *("currrtg", "currentrating", "newrating", "torating", "ratingto", "rating", "ratings", "rtg"),
    *("longtermrating", "ltrating", "creditrating", "issuerrating", "ratingsymbol", "grade"),
)
_AGENCY_WORDS = ("agency", "ratingagency", "ratingagencyname", "agencyname", "cra", "rater")
_TYPE_WORDS = ("ratingtype", "rtgtype", "typeofrating", "ratingterm")
_AGENCIES = {
    "S&P": r"^(sp|snp|sandp|standard(and)?poors?)(global)?(ratings?)?(services)?$",
    "Moody's": r"^(mood|mdy$)",
    "Fitch": r"^fitch",
    "DBRS": r"dbrs",
}
_SAMPLE = 200


@dataclass(frozen=True)
class RatingTable:
    """`actions` maps each entity to its labels, DEFAULT and WITHDRAWN, at most one a day, in order.

    `agency` is None if the table does not say whose ratings these are.
    """

    actions: dict[str, pd.Series]
    agency: str | None
    notes: ReadNotes


def read_ratings(
    source: Source,
    *,
    scale: str | os.PathLike[str] | Sequence[object] | Scale = CLASSES,
    agency: str | None = None,
    rating_type: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
    entity_column: str | None = None,
    rating_column: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> RatingTable:
    """Read a list of actions, or a panel of ratings, from a file or a frame.

    Of two ratings on one date the worse counts, and any rating counts before a withdrawal.
    """
    classes = get_scale(scale)
    options = ReadOptions(
        sheet, date_column, entity_column, day_first=day_first, encoding=encoding, flag_prefix="ratings-"
    )

    def interpret(grid: Grid) -> RatingTable:
        table = Table(grid, options)
        agencies, types = _take_column(table, _AGENCY_WORDS), _take_column(table, _TYPE_WORDS)
        records, source_agency = _records(table, classes, rating_column, agency)
        if source_agency is None:
            records, source_agency = _one_group(records, agencies, agency, "--agency", _agency_name)
        records, _ = _one_group(records, types, rating_type, "--rating-type", str)
        return RatingTable(_actions(records, classes), source_agency, table.notes)

    return read_source(source, options, interpret)


def _take_column(table: Table, words: Sequence[str]) -> int | None:
    column = table.headed(words, "another header for all but one")
    if column is not None:
        table.columns.remove(column)
    return column


def _records(
    table: Table, scale: Scale, rating_column: str | None, agency: str | None
) -> tuple[Records, str | None]:
    """The cells that are not missing, and the agency if a header names it."""
    if table.transposed:
        columns, times = take_header_dates(table)
        if not _share_rated(table.grid.cells(table.rows[:, None], columns), scale):
            raise _no_ratings(table)
        entity = require_entity_column(table, table.columns)
        return _filled(transposed_records(table, columns, times, entity)), None
    time = find_time_column(table)
    if time is None:
        raise no_time_column(table)
    rated = [
        column
        for column in table.columns
        if column != time and _share_rated(table.cells(column), scale) > 0.3
    ]
    if rating_column is not None:
        rating: int | None = table.named(rating_column, "--rating-column")
    elif (rating := table.headed(_RATING_WORDS, "--rating-column")) is None and not rated:
        raise _no_ratings(table)
    times = take_times(table, time)
    by_agency = [column for column in rated if _agency_name(table.names[column]) in _AGENCIES]
    if rating is None and by_agency:
        names = [_agency_name(table.names[column]) for column in by_agency]
        rating = by_agency[names.index(_choose(table.title, names, agency, "--agency", _agency_name))]
    entity = _entity_column(table, rated, rating)
    if entity is None:
        records = _filled(wide_records(table, times, rated if rating is None else [rating]))
    else:
        if rating is None:
            candidates = [column for column in rated if column != entity]
            if not candidates:
                raise _no_ratings(table)
            rating = table.only(candidates, "the rating column", "--rating-column")
        records = long_records(table, times, entity, rating)
        records = records.keep(records.cells.kinds > Kind.MISSING, "no rating")
    return records, _agency_name(table.names[rating]) if rating in by_agency and rating is not None else None


def _entity_column(table: Table, rated: list[int], rating: int | None) -> int | None:
    """The column of names that makes a table long, or None if it is wide."""
    others = [column for column in table.columns if column != rating]
    unrated = [column for column in others if column not in rated]
    is_long = rating is not None or len(rated) == 1
    entity = find_entity_column(table, others if rating is not None else unrated)
    if entity is not None or not is_long:
        return entity
    candidates = [
        column
        for column in (unrated or others)
        if table.cells(column).kinds.any() and table.keys[column] not in ("outlook", "watch", "action")
    ]
    return require_entity_column(table, candidates) if candidates else None


def _share_rated(cells: Cells, scale: Scale) -> float:
    present = cells[cells.kinds > Kind.MISSING]
    sample = present[:: 1 + len(present) // _SAMPLE].texts().to_pylist()
    rated = {text for text in set(sample) if scale.classify(text) is not None}
    return sum(text in rated for text in sample) / max(len(sample), 1)


def _no_ratings(table: Table) -> NoTableError:
    return NoTableError(
        f"{table.title} has no column of long-term ratings among {table.show(table.columns)}. "
        "Name it with --rating-column, or give your own labels with --scale."
    )


def _filled(records: Records) -> Records:
    """In a panel, a blank cell only means that nothing happened."""
    return records[records.cells.kinds > Kind.MISSING]


def _agency_name(text: str) -> str:
    key = re.sub(r"\W", "", name_key(text))
    return next((name for name, pattern in _AGENCIES.items() if re.search(pattern, key)), text)


def _choose(title: str, names: list[str], wanted: str | None, flag: str, spell: Callable[[str], str]) -> str:
    """The name that was asked for, or the only one there is."""
    found = [name for name in names if wanted is None or name_key(name) == name_key(spell(wanted))]
    if len(found) == 1:
        return found[0]
    problem = "mixes ratings of several kinds" if found else f"has no ratings for {quoted(wanted)}"
    raise InputError(f"{title} {problem}. Give {flag} one of {listed(names, 40)}.")


def _one_group(
    records: Records, column: int | None, wanted: str | None, flag: str, spell: Callable[[str], str]
) -> tuple[Records, str | None]:
    """Keep the records of one agency, or of one rating type, and say which."""
    grid, what = records.cells.grid, flag.removeprefix("--").replace("-", " ")
    if column is None or not len(records.cells):
        if wanted is not None:
            grid.notes.understood.append(f"No column gives the {what}, so {flag} selects nothing.")
        return records, None
    texts, indices = grid.cells(records.cells.rows, column).distinct()
    spellings = [spell(text) or "(blank)" for text in texts.to_pylist()]
    names = {name_key(name): name for name in sorted(spellings, reverse=True)}
    chosen = _choose(grid.title, sorted(names.values()), wanted, flag, spell)
    grid.notes.understood.append(f"The {what} is {quoted(chosen)}.")
    kept = np.array([name_key(name) == name_key(chosen) for name in spellings])[indices]
    return records.keep(kept, f"another {what}"), chosen


def _actions(records: Records, scale: Scale) -> dict[str, pd.Series]:
    grid = records.cells.grid
    precedence = [DEFAULT, *reversed(scale.labels), WITHDRAWN]
    ranks = _ranks(records.cells, scale, precedence)
    if not (known := ranks >= 0).any():
        found = f": {records.cells.describe(0)}" if len(ranks) else ""
        raise NoTableError(
            f"{grid.title} has no long-term rating on the scale {listed(scale.labels)}{found}. "
            "Check --rating-column, --rating-type and --scale."
        )
    days = records.times.astype("datetime64[D]").astype(records.times.dtype)
    records, ranks = replace(records, times=days)[known], ranks[known]
    order = records.order(ranks)
    records, ranks = records[order], ranks[order]
    repeats = records.repeats()
    same = repeats & (ranks == np.roll(ranks, 1))
    grid.notes.drop("repeat of the same class on one date", np.count_nonzero(same))
    grid.notes.drop("outranked by a worse rating on the same date", np.count_nonzero(repeats & ~same))
    records, labels = records[~repeats], np.array(precedence, object)[ranks[~repeats]]
    return {
        name: pd.Series(labels[span], index=records.times[span], name=name) for name, span in records.spans()
    }


def _ranks(cells: Cells, scale: Scale, precedence: list[str]) -> np.ndarray:
    """Each cell's place in `precedence`, or -1 for a cell that is dropped and counted."""
    texts, indices = cells.distinct()
    ranks = []
    unrated: dict[str, dict[str, int]] = defaultdict(dict)
    for text, count in zip(texts.to_pylist(), np.bincount(indices), strict=True):
        label = scale.classify(text)
        ranks.append(-1 if label is None else precedence.index(label))
        if label is None:
            unrated[why_unrated(text)][text] = count
    for reason, counts in sorted(unrated.items()):
        cells.grid.notes.drop(f"{reason} ({listed(sorted(counts), 3)})", sum(counts.values()))
    return np.array(ranks, int)[indices]
