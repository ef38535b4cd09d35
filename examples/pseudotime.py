"""Sort the cells of an AnnData object by pseudotime, and write the best gate back to `obs`.

    python examples/pseudotime.py [CELLS.h5ad] [--time dpt_pseudotime] [--output pseudotime]

`X` should be normalised and on a log scale. Without a file, it runs on simulated cells.
"""

import argparse
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import mcax


def simulated() -> anndata.AnnData:
    """Return cells in which all genes drift, and Gata1 and Spi1 oppose each other only late."""
    random = np.random.default_rng(0)
    genes = ["Gata1", "Spi1", "Gata2", "Klf1", "Cebpa", "Runx1", "Tal1", "Fli1"]
    time = pd.Series(random.random(1500), name="dpt_pseudotime").rename(index="cell {}".format)
    level = pd.DataFrame(random.normal(size=(len(time), len(genes))), time.index, genes)
    level["Spi1"] += level.Gata1 * np.where(time < 0.6, 0.4, -0.8)
    return anndata.AnnData(level + np.outer(time, random.normal(0, 3, len(genes))), time.to_frame())


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="an h5ad file")
    parser.add_argument("--time", default="dpt_pseudotime", help="a numeric column of obs")
    parser.add_argument("--genes", nargs="+", help="by default, the first 30 highly variable")
    parser.add_argument("--output", type=Path, default="pseudotime")
    args = parser.parse_args(arguments)
    args.output.mkdir(exist_ok=True)

    adata = anndata.read_h5ad(args.file) if args.file else simulated()
    genes = args.genes or adata.var_names[adata.var.get("highly_variable", slice(None))][:30]
    # Genes that drift along pseudotime correlate for that reason alone; detrend takes it out.
    result = mcax.correlate(adata, sort=args.time, variables=genes, detrend=True)
    best = mcax.score(result).iloc[0]
    mcax.plot(result, args.time, best.x, best.y).savefig(args.output / "best.png")

    early = mcax.subpopulation(result, args.time, upper=best.split_value, by="value")
    mcax.annotate(adata, early, key="mcax_early")
    anndata.settings.allow_write_nullable_strings = True
    adata.write_h5ad(args.output / "gated.h5ad")
    print(
        f"{best.x} and {best.y} ({best.pattern}): r is {best.r_below:+.2f} for {early.name}, "
        f"and {best.r_above:+.2f} after. The gate is obs['mcax_early'] in {args.output}/gated.h5ad"
    )


if __name__ == "__main__":
    main()
