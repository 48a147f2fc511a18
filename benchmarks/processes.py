"""What needs a process of its own: start-up, the first compilation, and the memory of a whole market."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import hmmem

SMALL_FIT = (
    "import hmmem, numpy as np; hmmem.fit(np.random.default_rng(0).normal(size=500) + np.arange(500) // 250 * 4, 2)"
)
MARKET_FIT = """
import sys, hmmem
fit = hmmem.credit.fit(hmmem.credit.read_cohort(sys.argv[1], sys.argv[2]), noise="independent").fit
assert fit.converged
"""
STREAM = """
import sys, hmmem, numpy as np
stream, rng = hmmem.Stream(hmmem.Model([[-1, 1], [1, -1]], signal=hmmem.Levels([0, 1], 1))), np.random.default_rng(0)
for block in range(int(sys.argv[1]) // 10_000):
    stream.update(np.arange(10_000) + 10_000 * block, rng.normal(size=10_000))
"""
# The child reports its own peak: a fork would otherwise count the parent's memory.
PEAK = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]))\n"
COMMAND = "from hmmem.cli import main; main()"


def run(code: str, *arguments: object, **environment: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a new Python process. The memory is read as Linux gives it."""
    began = time.perf_counter()
    command = [sys.executable, "-c", PEAK + code, *map(str, arguments)]
    output = subprocess.run(command, env=os.environ | environment, check=True, capture_output=True, text=True).stdout
    return time.perf_counter() - began, int(output.split()[-1]) / 1024


def write_market(folder: Path, entities: int, days: int = 2500) -> tuple[Path, Path]:
    """Simulated spreads and ratings from the paper's model as fitted to the sample."""
    model = hmmem.credit.fit(hmmem.credit.sample_cohort(every="week"), noise="independent").model
    dates, spreads, ratings = pd.bdate_range("2010-01-01", periods=days, name="date"), {}, []
    for k in range(entities):
        first = hmmem.Model(model.generator, np.eye(7)[k % 7], model.signal, model.events)
        data = first.simulate(
            hmmem.Observations(dates, events={"rating": (dates[:1], [model.labels[k % 7]])}), k
        ).observations
        moves, spreads[f"firm {k}"] = data.events["rating"], np.exp(data.values)
        moves = moves[moves != "D"]  # so that every record runs its full length
        ratings.append(pd.DataFrame({"entity": f"firm {k}", "date": moves.index.ceil("D"), "rating": moves.to_numpy()}))
    pd.DataFrame(spreads, dates).to_csv(folder / "spreads.csv", float_format="%.2f")
    pd.concat(ratings).to_csv(folder / "ratings.csv", index=False)
    return folder / "spreads.csv", folder / "ratings.csv"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), {}
        rows["hmmem --help"] = min(run(COMMAND, "--help") for _ in range(3))
        rows["a small fit, the first time"] = run(SMALL_FIT, NUMBA_CACHE_DIR=name)
        rows["a small fit, once compiled"] = min(run(SMALL_FIT, NUMBA_CACHE_DIR=name) for _ in range(3))
        run(STREAM, 10_000)
        for steps in (100_000, 10_000_000):
            rows[f"a stream of {steps:,} steps"] = run(STREAM, steps)
        for entities in (100, 1000):
            spreads, ratings = write_market(folder, entities)
            rows[f"read and fit {entities:,} entities"] = run(MARKET_FIT, spreads, ratings)
        for noise in ("independent", "reverting"):
            files = "--spreads", spreads, "--ratings", ratings, "--out", folder / noise
            rows[f"hmmem credit --noise {noise}, 1,000 entities"] = run(COMMAND, "credit", *files, "--noise", noise)
        print(f"\n{pd.DataFrame.from_dict(rows, orient='index', columns=['seconds', 'MB']).round(2)}")
        print(f"The report on 1,000 entities has {(folder / 'reverting/report.html').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
