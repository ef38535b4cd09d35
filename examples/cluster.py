"""Screen many genes on a dask cluster, keep only the scores, and then ask questions of them.

    python examples/cluster.py [TABLE] [--scheduler ADDRESS] [--output screen.zarr]

Stop it at any time, and run it again to go on. Without a file, it runs on simulated genes;
without an address, on worker processes of this machine.
"""

import argparse

import numpy as np
import pandas as pd
from distributed import Client

import mcax


def simulated(genes: int = 60) -> pd.DataFrame:
    """Return noise, in which gene0 turns the correlation of gene1 and gene2 round."""
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(500, genes))).add_prefix("gene")
    table["gene2"] -= 0.8 * table.gene1 * np.sign(table.gene0)
    return table


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="anything that mcax.read reads")
    parser.add_argument("--scheduler", help="the address of a running dask scheduler")
    parser.add_argument("--output", default="screen.zarr")
    args = parser.parse_args(arguments)

    result = mcax.correlate(mcax.read(args.file) if args.file else simulated())
    print(f"The lazy result has {result.r.nbytes / 1e9:.2f} GB of correlations; none is stored.")
    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(args.scheduler) if args.scheduler else Client(**here):
        mcax.save_archive(result, args.output, scores_only=True, top=1000)

    # From here on no cluster is needed.
    columns = ["sort", "x", "y", "pattern", "q_opposing", "q_change"]
    best = mcax.query(args.output, top=1).iloc[0]
    print(mcax.query(args.output, pattern="opposing", top=5)[columns].to_string())
    print(mcax.query(args.output, variable=best.x, max_q=0.05, top=5)[columns].to_string())
    triple = mcax.select(mcax.open_archive(args.output), best["sort"], best.x, best.y)
    print(f"In the best triple r runs from {triple.r.min():+.2f} to {triple.r.max():+.2f}.")


if __name__ == "__main__":
    main()
