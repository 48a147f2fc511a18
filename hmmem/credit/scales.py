"""Rating scales: which class a rating symbol belongs to.

An agency's symbol is first reduced to one of 21 notches in the spelling of S&P and Fitch.
A scale then groups notches, or the user's own symbols, into its classes.
"""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from hmmem import limits
from hmmem.errors import InputError
from hmmem.io.sources import read_list
from hmmem.io.text import listed, quoted

DEFAULT = "D"
WITHDRAWN = "NR"

_MOODYS_LETTERS = {"AA": "AA", "A": "A", "BBB": "BAA", "BB": "BA", "B": "B", "CCC": "CAA"}
_SIGNS = {"+": ("+", "H", "(H)", "(HIGH)", "HIGH"), "": ("",), "-": ("-", "L", "(L)", "(LOW)", "LOW")}
_NOTCH_OF = {
    "AAA": "AAA",
    **{
        symbol: letters + sign
        for letters, moodys in _MOODYS_LETTERS.items()
        for digit, (sign, suffixes) in zip("123", _SIGNS.items(), strict=True)
        for symbol in (moodys + digit, *(letters + suffix for suffix in suffixes))
    },
    **{moodys: letters for letters, moodys in _MOODYS_LETTERS.items()},
    **{letters + suffix: letters for letters in ("CC", "C") for row in _SIGNS.values() for suffix in row},
    "CA": "CC",
}
_ENDINGS = {
    **dict.fromkeys(("D", "SD", "RD", "DD", "DDD", "DEFAULT"), DEFAULT),
    **dict.fromkeys(("NR", "WR", "WD", "WITHDRAWN", "NOTRATED"), WITHDRAWN),
}
_SHORT_TERM = r"(?:A-[123]\+?|P-?[123]|PRIME-[123]|NP|NOTPRIME|F-?[123]\+?|R-[1-5](?:\(\w+\)|[HML])?|B-[123])"
_OUTLOOK = r"(?:CW|RW|WATCH)?(?:STA(?:BLE)?|POS(?:ITIVE)?|NEG(?:ATIVE)?|DEV(?:ELOPING)?|EVOLVING)(?:WATCH)?"
_DECORATION = re.compile(rf"^\(P\)|(?:/?\*[-+]?|\.|U|PI|SF|\((?:P|U|PI|SF|EXP|{_OUTLOOK})\)|/?{_OUTLOOK})$")
_WITH_SHORT_TERM = re.compile(rf"(?:/{_OUTLOOK})?/{_SHORT_TERM}$|/{_OUTLOOK}/(?:B|C|S?D|NR|--)$")
_NATIONAL = re.compile(r"(?P<suffixed>.+)(?:\.[A-Z]{2}|\([A-Z]{2,3}\))|[A-Z]{2}(?P<prefixed>.+)")
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_LONGEST_SYMBOL = 80
_HEADER_WORDS = {"RATING", "SYMBOL", "CLASS", "LABEL", "GRADE", "SCALE", "GROUP", "CATEGORY"}


@dataclass(frozen=True)
class Scale:
    """Classes of credit quality, best first and without default.

    `symbols` pairs further symbols with the label, DEFAULT or WITHDRAWN that each stands for.
    """

    name: str
    labels: tuple[str, ...]
    symbols: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        if not 2 <= len(self.labels) <= limits.MAX_STATES:
            raise InputError(f"--scale needs 2 to {limits.MAX_STATES} classes besides default, not {len(self.labels)}.")
        keys = [_key(label) for label in self.labels]
        if "" in keys or len(set(keys)) < len(keys):
            raise InputError(f"--scale has a blank or repeated label in {listed(self.labels, 30)}.")
        if reserved := [label for label in self.labels if _key(label) in _ENDINGS]:
            raise InputError(
                f"In --scale, {quoted(reserved[0])} means default or withdrawal. To use it for a class, "
                "give --scale a file with two columns that maps it to a class of another name."
            )
        for symbol, label in self.symbols:
            if label not in (*self.labels, DEFAULT, WITHDRAWN) or self._classes[_key(symbol)] != label:
                raise InputError(f"--scale must put {quoted(symbol)} in exactly one of its classes.")

    def classify(self, text: object) -> str | None:
        """A label, DEFAULT or WITHDRAWN. None if the text is no long-term rating on this scale."""
        written = _key(text)
        symbol = _undecorated(written)
        notch = _NOTCH_OF.get(symbol)
        candidates = [written, symbol]
        if notch is not None:
            candidates.append(notch)
            if not self._has_notches:
                candidates += [notch.rstrip("+-"), _letter_class(notch)]
        return next((self._classes[key] for key in candidates if key in self._classes), None)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {"name": self.name, "labels": list(self.labels), "symbols": dict(self.symbols)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The scale that `to_dict` described."""
        match data:
            case {"name": str(name), "labels": list(labels), "symbols": dict(symbols)} if all(
                isinstance(text, str) for text in (*labels, *symbols, *symbols.values())
            ):
                return cls(name, tuple(labels), tuple(symbols.items()))
        raise InputError("The rating scale is damaged: it needs a name, labels and symbols, all as text.")

    @cached_property
    def _classes(self) -> dict[str, str]:
        """Each known symbol's class. A scale spelled in one agency's symbols also reads the others'."""
        own = {_key(label): label for label in self.labels}
        own |= {_key(symbol): label for symbol, label in self.symbols}
        notches = {_NOTCH_OF[key]: label for key, label in own.items() if key in _NOTCH_OF}
        return _ENDINGS | notches | own

    @cached_property
    def _has_notches(self) -> bool:
        return any(key in _NOTCH_OF and key.endswith(("+", "-")) for key in self._classes)


def why_unrated(text: str) -> str:
    """The reason why a scale could not classify this text."""
    symbol = _undecorated(_key(text))
    if re.fullmatch(_SHORT_TERM, symbol):
        return "short-term rating"
    if symbol in _NOTCH_OF:
        return "rating that is not on the scale"
    national = _NATIONAL.fullmatch(symbol)
    if national and (national["prefixed"] or national["suffixed"]) in _NOTCH_OF:
        return "national-scale rating"
    return "unreadable rating"


def get_scale(spec: "str | os.PathLike[str] | Sequence[object] | Scale") -> Scale:
    """The scale called "classes" or "notches", or the user's own labels, best first.

    Labels come as a sequence, a comma-separated string, or a file with one a row. A file with two
    columns lists symbols and the class of each. A default symbol may end the list.
    """
    if isinstance(spec, Scale):
        return spec
    if not isinstance(spec, str | os.PathLike):
        return _own_scale([(str(label).strip(),) * 2 for label in spec])
    text = os.fspath(spec)
    for scale in (CLASSES, NOTCHES):
        if text.strip().casefold() == scale.name:
            return scale
    if os.path.exists(os.path.expanduser(text)):
        return _read_scale(text)
    if isinstance(spec, str) and "," in spec:
        return get_scale(spec.split(","))
    raise InputError(
        f"--scale is {quoted(text)}. Give classes, notches, your labels best first with commas "
        "between them, or a file that lists them."
    )


def _read_scale(path: str) -> Scale:
    title, rows = read_list(path)
    if len(rows) == 1:
        return get_scale(rows[0])
    if all(any(word in _key(cell) for word in _HEADER_WORDS) for cell in rows[0]) and not any(
        word in _key(rows[1][0]) for word in _HEADER_WORDS
    ):
        rows = rows[1:]
    if len(rows[0]) > 2 or not all(map(all, rows)):
        raise InputError(f"{title} must have one label a row, or a symbol and its class in every row.")
    return _own_scale([(row[0], row[-1]) for row in rows])


def _own_scale(pairs: list[tuple[str, str]]) -> Scale:
    """A default or withdrawal symbol is no class of its own where it ends the list or is mapped to."""
    while pairs and pairs[-1][0] == pairs[-1][1] and _key(pairs[-1][0]) in _ENDINGS:
        pairs = pairs[:-1]
    if all(symbol == label for symbol, label in pairs):
        return Scale("own", tuple(label for _, label in pairs))
    pairs = [(symbol, _ENDINGS.get(_key(label), label)) for symbol, label in pairs]
    labels = dict.fromkeys(label for _, label in pairs if label not in (DEFAULT, WITHDRAWN))
    return Scale("own", tuple(labels), tuple(dict.fromkeys(pairs)))


def _key(text: object) -> str:
    """Upper case with no blanks. A whole number is the same symbol as 3 and as 3.0."""
    compact = "".join(unicodedata.normalize("NFKC", str(text)).translate(_DASHES).upper().split())
    return re.sub(r"^(\d+)[.,]0+$", r"\1", compact)


def _undecorated(key: str) -> str:
    if len(key) > _LONGEST_SYMBOL:
        return key
    symbol, count = _WITH_SHORT_TERM.sub("", key), 1
    while count:
        symbol, count = _DECORATION.subn("", symbol)
    return symbol


def _letter_class(notch: str) -> str:
    return "CCC" if notch.startswith("C") else notch.rstrip("+-")


CLASSES = Scale("classes", ("AAA", "AA", "A", "BBB", "BB", "B", "CCC"))
NOTCHES = Scale("notches", tuple(dict.fromkeys(_NOTCH_OF.values())))
