"""A qPCR study, from raw Ct to gates and networks, in the manner of the paper's Figures 2 and 3.

    python examples/qpcr.py [PLATE ...] [--detection-limit 28] [--output qpcr]

Without a file, it runs on simulated Ct values.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import mcax


def simulated() -> pd.DataFrame:
    """Return Ct values in which Nanog decides how Sox2 and Gbx2 are related."""
    random = np.random.default_rng(0)
    genes = ["Nanog", "Sox2", "Gbx2", "Rex1", "Oct4", "Stella", "Pecam1", "Fgf5"]
    level = pd.DataFrame(random.normal(size=(200, len(genes))), columns=genes)
    level["Gbx2"] += level.Sox2 * np.where(level.Nanog > 0.5, 1.5, -1)
    level["Oct4"] += level.Rex1
    level.loc[17, ["Stella", "Pecam1"]] = 9
    level["Fgf5"] -= 7
    ct = (20 - level).rename(index="cell {}".format)
    return ct.mask(ct > 28, 999)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="tables or Biomark exports of Ct values")
    parser.add_argument("--detection-limit", type=float, default=28)
    parser.add_argument("--output", type=Path, default="qpcr")
    args = parser.parse_args(arguments)
    args.output.mkdir(exist_ok=True)

    ct = mcax.read(args.files) if args.files else simulated()
    expression = mcax.preparation.ct_to_expression(ct, detection_limit=args.detection_limit)
    if expression.select_dtypes("number").shape[1] > 40:
        expression = mcax.preparation.most_detected(expression, count=40)
    result = mcax.correlate(expression, adjust="source" if len(args.files) > 1 else None)
    scores = mcax.save_archive(result, args.output / "run.zarr", overwrite=True)
    result = mcax.open_archive(args.output / "run.zarr")
    print(scores.pattern.value_counts().to_string())

    # As in Figure 2: the best triple of each pattern.
    for row in scores.drop_duplicates("pattern").itertuples():
        mcax.plot(result, row.sort, row.x, row.y).savefig(args.output / f"{row.pattern}.png")

    # As in Figure 3: cut where the best triple changes, and compare the two compartments.
    best = scores.iloc[0]
    low, high = (
        mcax.subpopulation(
            result, best["sort"], upper=best.split_value, by="value", complement=rest
        )
        for rest in (False, True)
    )
    gates = mcax.plot(result, best["sort"], best.x, best.y, compartments=[low, high])
    gates.savefig(args.output / "gates.png")
    mcax.plot_networks([low, high], top=12).savefig(args.output / "networks.png")
    expression.assign(low=low.mask).to_csv(args.output / "cells.csv")
    print(f"{best.x} and {best.y} differ between {low.name} and the rest. See {args.output}/")


if __name__ == "__main__":
    main()
