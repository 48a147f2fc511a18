"""The output folder of the credit job."""

import json

from hmmem.credit.fitting import CreditFit
from hmmem.errors import InputError
from hmmem.io.atomic import staged_folder
from hmmem.io.model_file import FilePath
from hmmem.io.text import write_csv
from hmmem.report.page import render

_CHUNK = 50_000


def write_report(result: CreditFit, folder: FilePath) -> None:
    """Write report.html, model.json, states.csv, validation.csv and summary.json: all of them, or none."""
    if not isinstance(result, CreditFit):
        raise InputError("write_report takes the result of hmmem.credit.fit. For other fits, see fit.summary().")
    with staged_folder(folder) as stage:
        (stage / "report.html").write_text(render(result), encoding="utf-8")
        (stage / "summary.json").write_text(json.dumps(result.figures, indent=1) + "\n", encoding="utf-8")
        result.model.save(stage / "model.json")
        write_csv((result.states[k : k + _CHUNK] for k in range(0, len(result.states), _CHUNK)), stage / "states.csv")
        write_csv(result.validation.table, stage / "validation.csv")
