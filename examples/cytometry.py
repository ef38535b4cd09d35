"""Flow or mass cytometry: find the markers that divide cells into differently wired groups.

    python examples/cytometry.py [TUBE.fcs ...] [--cofactor 5] [--output cytometry]

A cofactor of 5 suits mass cytometry, and 150 flow. Without a file, it runs on simulated events.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import mcax


def simulated() -> pd.DataFrame:
    """Return intensities in which pErk follows pS6 only in the CD4-positive events."""
    random = np.random.default_rng(0)
    markers = ["CD3", "CD4", "CD8", "pErk", "pS6", "pStat5"]
    level = pd.DataFrame(random.normal(size=(20_000, len(markers))), columns=markers)
    positive = random.random(len(level)) < 0.3
    level["CD4"] += 4 * positive
    level["pErk"] += level.pS6 * np.where(positive, 0.8, -0.3)
    return 30 * np.exp(level)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="FCS files, or tables of events")
    parser.add_argument("--cofactor", type=float, default=5)
    parser.add_argument("--compensate", action="store_true")
    parser.add_argument("--output", type=Path, default="cytometry")
    args = parser.parse_args(arguments)
    args.output.mkdir(exist_ok=True)

    events = (
        mcax.read(args.files, compensate=args.compensate, markers_only=True)
        if args.files
        else simulated()
    )
    events = mcax.preparation.arcsinh(events, cofactor=args.cofactor)
    result = mcax.correlate(events, adjust="source" if len(args.files) > 1 else None)
    # With so many events even a faint correlation is significant, so ask for a larger one.
    scores = mcax.save_archive(result, args.output / "run.zarr", min_r=0.2, overwrite=True)
    print(mcax.summarise(scores, pairs=1).head().to_string())

    result = mcax.open_archive(args.output / "run.zarr")
    mcax.plot_grid(result, scores["sort"][0], top=12).savefig(args.output / "overview.png")
    print("Wrote", mcax.report(result, args.output / "report.html", top=3))


if __name__ == "__main__":
    main()
