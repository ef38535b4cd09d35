"""Every check of the project. ``nox --list`` names them."""

import tempfile
import tomllib
from pathlib import Path

import nox

nox.options.default_venv_backend = "uv|virtualenv"
nox.options.error_on_missing_interpreters = True
ROOT = Path(__file__).parent.resolve()
PYTHONS = ["3.11", "3.12"]  # They resolve to different releases of zarr and pandas.
PYTEST = ["pytest", "-n", "2", "--dist", "loadfile", "-m", "not ecosystem"]

SHORT = [
    "mcax",  # The doctests, which call every public function.
    "tests/archive/test_queries.py",
    "tests/archive/test_reading.py",
    "tests/data/test_recipe.py",
    "tests/data/test_roles.py",
    "tests/io/test_cases.py",
    "tests/io/test_metadata.py",
    "tests/test_public_surface.py",
]
"""The tests that lean most on pandas and zarr, whose releases differ most."""


def install_flowkit(session: nox.Session) -> None:
    """Install the reader that checks our Gating-ML, and leave our own libraries as they are."""
    session.install("--no-deps", "flowkit>=1.3", "flowutils>=1.2.2,<1.3", "anytree", "lxml")


@nox.session(python=PYTHONS)
def tests(session: nox.Session) -> None:
    """Run the tests, with those that are marked slow."""
    session.install("-e", ".[test]")
    install_flowkit(session)
    session.run(*PYTEST, *session.posargs)


def run_on_lowest(session: nox.Session, *pytest: str) -> None:
    """Run pytest on the oldest release of each dependency that pyproject.toml allows."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    tools = (need for need in project["optional-dependencies"]["test"] if "flowkit" not in need)
    oldest = (need.replace(">=", "==") for need in project["dependencies"])
    session.install("-e", ".[s3]", *(need for need in tools if "mcax" not in need), *oldest)
    install_flowkit(session)
    # Two releases of numba on one Python would keep overwriting each other's cache.
    cache = {"NUMBA_CACHE_DIR": str(session.cache_dir.resolve() / "numba-lowest")}
    # Old releases warn of each other.
    session.run(*pytest, "-W", "ignore::DeprecationWarning", *session.posargs, env=cache)


@nox.session(python=PYTHONS[0])
def lowest(session: nox.Session) -> None:
    """Run all tests on the oldest dependencies."""
    run_on_lowest(session, *PYTEST)


@nox.session(python=PYTHONS[0], name="short-lowest")
def short_lowest(session: nox.Session) -> None:
    """Run a short set of tests on the oldest dependencies."""
    run_on_lowest(session, "pytest", *SHORT)


@nox.session(python=PYTHONS[1], name="short-newest")
def short_newest(session: nox.Session) -> None:
    """Run that set on the newest, with the tests that need scanpy and a live JupyterLab."""
    session.install("-e", ".[test]", "--group", "ecosystem")
    session.run("pytest", "-m", "not slow", *SHORT, "tests/ecosystem", *session.posargs)


@nox.session(python=PYTHONS[1])
def lint(session: nox.Session) -> None:
    """Check style, types, and that imports follow the layers."""
    session.install("-e", ".", "--group", "lint")
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("mypy")
    session.run("lint-imports")


@nox.session(python=PYTHONS[1])
def docs(session: nox.Session) -> None:
    """Build the manual into docs/_build, with warnings as errors."""
    session.install("-e", ".", "--group", "docs")
    session.run("sphinx-build", "-W", "--keep-going", "-E", "docs", "docs/_build")


@nox.session(python=PYTHONS)
def package(session: nox.Session) -> None:
    """Install as a user does, from the wheel (3.11) or the git URL (3.12), and run elsewhere."""
    with tempfile.TemporaryDirectory() as folder:
        session.install("pip", "build")
        # The wheel is built from the source archive, so this tries both.
        session.run("python", "-m", "build", "--outdir", folder, silent=True)
        wheel = str(next(Path(folder).glob("*.whl")))
        session.install(wheel if session.python == PYTHONS[0] else f"git+{ROOT.as_uri()}")
        commands = ["simulate -o cells.csv", "info cells.csv"]
        if session.python == PYTHONS[0]:  # Both hold the same files, so one need not compile them.
            commands += ["demo", "run cells.csv -o run.zarr", "report run.zarr -o report.html"]
        with session.chdir(folder):
            for command in commands:
                said = session.run(
                    "mcax", *command.split(), silent=True, env={"PYTHONWARNINGS": "default"}
                )
                if "Warning" in str(said):
                    session.error(f"mcax {command} warned:\n{said}")
