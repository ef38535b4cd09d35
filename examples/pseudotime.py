"""Sort the cells of an AnnData object by pseudotime, and write the best gate back to `obs`.

    python examples/pseudotime.py [CELLS.h5ad] [--time dpt_pseudotime] [--output pseudotime]

`X`, or the layer that --layer names, must hold raw UMI counts. Without a file, it runs on simulated
cells.
"""

import argparse
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import mcax


def simulated() -> anndata.AnnData:
    """Return counts in which depth and all means drift, and Gata1 and Spi1 oppose only late."""
    random = np.random.default_rng(0)
    genes = ["Gata1", "Spi1", "Gata2", "Klf1", "Cebpa", "Runx1", "Tal1", "Fli1"]
    time = pd.Series(random.random(3000), name="dpt_pseudotime").rename(index="cell {}".format)
    level = pd.DataFrame(random.normal(size=(len(time), len(genes))), time.index, genes)
    level["Spi1"] = 0.8 * level.Spi1 + level.Gata1 * np.where(time < 0.6, 0.6, -0.6)
    rates = 2 * np.exp(0.7 * level + np.outer(time - 0.5, random.normal(0, 1, len(genes))))
    rates = rates.join(pd.DataFrame(50, time.index, range(40)).add_prefix("Rp"))
    counts = random.poisson(rates.mul(random.lognormal(time - 0.5, 0.4), axis=0))
    var = pd.DataFrame({"highly_variable": rates.columns.isin(genes)}, rates.columns)
    return anndata.AnnData(counts, time.to_frame(), var)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="an h5ad file")
    parser.add_argument("--time", default="dpt_pseudotime", help="a numeric column of obs")
    parser.add_argument("--genes", nargs="+", help="by default, the first 30 highly variable")
    parser.add_argument("--layer", help="the layer of counts, if X is normalised")
    parser.add_argument("--output", type=Path, default="pseudotime")
    args = parser.parse_args(arguments)
    args.output.mkdir(exist_ok=True)

    adata = anndata.read_h5ad(args.file) if args.file else simulated()
    genes = args.genes or adata.var_names[adata.var.get("highly_variable", slice(None))][:30]
    # Depth and means drift along pseudotime, which changes Pearson's r by itself.
    result = mcax.correlate(
        adata, sort=args.time, variables=genes, method="counts", layer=args.layer
    )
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
