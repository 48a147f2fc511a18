"""`hmmem validate`."""

from typing import Annotated

from hmmem.cli.options import CreditFiles, EngineChoice, EventFiles, ModelFile, Out, Table, ValuesFile, option
from hmmem.cli.output import say, write


def run(
    model_file: ModelFile,
    values: ValuesFile = None,
    *,
    out: Out,
    lags: Annotated[int, option("The lags of the Ljung-Box test.")] = 10,
    credit: CreditFiles,
    events: EventFiles,
    table: Table,
    engine: EngineChoice,
) -> None:
    """Test whether a saved model fits the data."""
    import hmmem
    from hmmem.cli.inputs import data_for, load_model

    model = load_model(model_file)
    result = hmmem.validate(model, data_for(model, values, table, credit, events), lags=lags, **engine.keywords)
    say(f"{result!r}\nA p-value below 0.01 is evidence against the model.")
    write(out, {"validation.csv": result.table, "validation.png": result.plot()})
