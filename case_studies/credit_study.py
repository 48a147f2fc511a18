"""The credit study of Damian et al. 2017, section 6, beside the mean-reverting model, with a backtest.

It takes your spreads and ratings, and by default the simulated sample. For files that need more options, use the
commands `hmmem credit` and `hmmem backtest`.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

import hmmem


def study(options: argparse.Namespace) -> None:
    settings = {name: getattr(options, name) for name in ("names", "sheet", "agency", "start", "end", "unit")}
    settings["every"] = "month" if options.quick else options.every
    if options.spreads or options.ratings:
        cohort = hmmem.credit.read_cohort(options.spreads, options.ratings, **settings)
    else:
        print("No files were given, so this is the simulated sample.")
        cohort = hmmem.credit.sample_cohort(**settings)
    print(cohort)
    results, rows = {noise: hmmem.credit.fit(cohort, noise) for noise in ("reverting", "independent")}, {}
    for noise, result in results.items():
        figures = result.figures
        rows[noise] = {
            f"pass {test}": "{passed} of {tested}".format(**count) for test, count in figures["tests"].items()
        }
        rows[noise] |= {f"{label}, bp": f"{level:.0f}" for label, level in result.model.spread_bp.items()}
        rows[noise]["correlation with the rating"] = f"{figures['rating_correlation'] or 0:.2f}"
        rows[noise]["log score over ratings only"] = (
            f"{figures['events_loglik'] - figures['events_loglik_ratings_only']:+.1f}"
        )
    print(f"\nIn sample\n{pd.DataFrame(rows)}")
    hmmem.write_report(results["reverting"], options.out)
    busiest = cohort.events.sum(axis=1).idxmax()
    results["reverting"].plot(busiest).savefig(options.out / "busiest_entity.png", dpi=110)
    scores = hmmem.credit.backtest(cohort, **({"folds": 2, "cuts": 1} if options.quick else {}))
    scores.table.to_csv(options.out / "backtest.csv")
    print(f"\nOut of sample\n{scores}\n\nThe report is {options.out / 'report.html'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("spreads", "ratings", "names", "sheet", "agency", "unit"):
        parser.add_argument(f"--{name}", help="as for hmmem credit")
    parser.add_argument("--from", dest="start", metavar="DATE")
    parser.add_argument("--to", dest="end", metavar="DATE")
    parser.add_argument("--every", default="week", choices=["day", "week", "month"])
    parser.add_argument("--out", type=Path, default=Path("out/credit_study"))
    parser.add_argument("--quick", action="store_true", help="monthly data and a small backtest")
    options = parser.parse_args()
    if bool(options.spreads) != bool(options.ratings):
        parser.error("the study needs both --spreads and --ratings, or neither")
    try:
        study(options)
    except hmmem.InputError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
