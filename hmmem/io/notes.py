"""The account that every reader gives of its input."""

from dataclasses import dataclass, field
from typing import SupportsInt


@dataclass
class ReadNotes:
    """What was read, how it was understood, and what was left out.

    `rows` counts the rows below the header that are not empty. `understood` holds plain sentences
    for a report. `dropped` maps a reason to a count of rows, or of cells in a wide table.
    """

    source: str
    rows: int = 0
    understood: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)

    def drop(self, reason: str, count: SupportsInt) -> None:
        """Count `count` more items as dropped for `reason`."""
        if int(count):
            self.dropped[reason] = self.dropped.get(reason, 0) + int(count)
