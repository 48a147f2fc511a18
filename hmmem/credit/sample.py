"""The simulated sample that ships with the package."""

from pathlib import Path
from typing import Any

from hmmem.credit.cohort import Cohort, read_cohort


def sample_files() -> tuple[Path, Path]:
    """The spreads and the ratings. A wheel carries them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return folder / "simulated_spreads.csv", folder / "simulated_ratings.csv"


def sample_cohort(**options: Any) -> Cohort:
    """Sixteen invented firms with simulated spreads and ratings. Keywords go to `read_cohort`."""
    return read_cohort(*sample_files(), **options)
