"""The choices a user can make about a table, and the command-line options that stand for them."""

from dataclasses import dataclass

from hmmem.errors import InputError

_LAYOUTS = ("long", "wide", "transposed")


@dataclass(frozen=True)
class ReadOptions:
    """None always means "work it out from the table, or ask"."""

    sheet: str | None = None
    date_column: str | None = None
    entity_column: str | None = None
    layout: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    numeric_times: bool = False
    flag_prefix: str = ""

    def __post_init__(self) -> None:
        if self.layout not in (None, *_LAYOUTS):
            raise InputError(f"--layout is {self.layout!r}. Choose one of {', '.join(_LAYOUTS)}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}. Choose '.' or ','.")

    def flag(self, name: str) -> str:
        """The spelling of an option that each input file has its own copy of."""
        return f"--{self.flag_prefix}{name}"
