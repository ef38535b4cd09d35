"""Run the benchmarks: ``python -m benchmarks [NAME ...] [--quick] [--write]``."""

import argparse
import importlib
from pathlib import Path

NAMES = (
    "yardstick",
    "transcriptome",
    "large",
    "atlas",
    "waiting",
    "speed",
    "whole_job",
    "screen",
    "archives",
    "reading",
    "browsing",
    "calibration",
    "donors",
    "comparing",
    "counts",
    "explaining",
    "discovery",
    "faults",
    "libraries",
)
DOCS = Path(__file__).resolve().parents[1] / "docs"
START, END = "<!-- benchmark: {} -->\n", "<!-- end -->"


def page_of(name: str) -> Path:
    """Return the one page of the manual that shows a benchmark's tables."""
    (page,) = (page for page in DOCS.glob("*.md") if START.format(name) in page.read_text("utf-8"))
    return page


def publish(name: str, text: str) -> None:
    page = page_of(name)
    before, start, rest = page.read_text("utf-8").partition(START.format(name))
    page.write_text(f"{before}{start}\n{text}\n\n{rest[rest.index(END) :]}", "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)} (all)")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="tiny sizes, whose figures mean nothing")
    mode.add_argument("--write", action="store_true", help="put the tables in the manual")
    args = parser.parse_args()
    if unknown := set(args.names) - set(NAMES):
        parser.error(f"there is no benchmark {min(unknown)!r}; choose from {', '.join(NAMES)}")
    for name in args.names or NAMES:
        text = importlib.import_module(f"benchmarks.{name}").run(args.quick)
        print(f"## {name}\n\n{text}\n", flush=True)
        if args.write:
            publish(name, text)


if __name__ == "__main__":
    main()
