"""Sphinx settings. The tables of variables and columns are made from their declarations."""

from pathlib import Path

import mcax
from mcax.correlation.schema import FIELDS
from mcax.scoring.score_columns import COLUMNS
from mcax.sensitivity.verdict_columns import VERDICT

project, release = "mcax", mcax.__version__
copyright = "2026, the mcax developers"  # noqa: A001
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
html_theme = "furo"
exclude_patterns = ["_build"]
default_role = "code"
autodoc_typehints = "none"
smartquotes = False  # It would turn --flag into a dash.
myst_heading_anchors = 3

# The pages include these tables, so that they cannot fall behind the code.
_generated = Path(__file__).with_name("_build")
_generated.mkdir(exist_ok=True)
(_generated / "variables.txt").write_text(
    "| name | dims | meaning |\n| --- | --- | --- |\n"
    + "".join(
        f"| `{name}` | {', '.join(dims)} | {text} |\n" for name, (dims, text) in FIELDS.items()
    )
)
for _name, _columns in (("columns", COLUMNS), ("verdicts", VERDICT)):
    (_generated / f"{_name}.txt").write_text(
        "| column | meaning |\n| --- | --- |\n"
        + "".join(f"| `{name}` | {column.meaning} |\n" for name, column in _columns.items())
    )
