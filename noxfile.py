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


def install_flowkit(session: nox.Session) -> None:
    """Install the reader that checks our Gating-ML, and leave our own libraries as they are."""
    session.install("--no-deps", "flowkit>=1.3", "flowutils>=1.2.2,<1.3", "anytree", "lxml")


@nox.session(python=PYTHONS)
def tests(session: nox.Session) -> None:
    """Run the tests, with those that are marked slow."""
    session.install("-e", ".[test]")
    install_flowkit(session)
    session.run(*PYTEST, *session.posargs)


@nox.session(python=PYTHONS[0])
def lowest(session: nox.Session) -> None:
    """Run the tests on the oldest release of each dependency that pyproject.toml allows."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    tools = (need for need in project["optional-dependencies"]["test"] if "flowkit" not in need)
    oldest = (need.replace(">=", "==") for need in project["dependencies"])
    session.install("-e", ".[s3]", *(need for need in tools if "mcax" not in need), *oldest)
    install_flowkit(session)
    # Old releases warn of each other.
    session.run(*PYTEST, "-W", "ignore::DeprecationWarning", *session.posargs)


@nox.session(python=PYTHONS[1])
def ecosystem(session: nox.Session) -> None:
    """Run the manual's scanpy page with scanpy itself, and the app in a live JupyterLab."""
    session.install("-e", ".[test]", "--group", "ecosystem")
    session.run("pytest", "-m", "ecosystem", "tests/ecosystem", *session.posargs)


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
        with session.chdir(folder):
            for command in (
                "demo",
                "simulate -o cells.csv",
                "run cells.csv -o run.zarr",
                "report run.zarr -o report.html",
            ):
                said = session.run(
                    "mcax", *command.split(), silent=True, env={"PYTHONWARNINGS": "default"}
                )
                if "Warning" in str(said):
                    session.error(f"mcax {command} warned:\n{said}")
