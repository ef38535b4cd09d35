import contextlib
import io
import json
import os
import pty
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import mcax
from mcax.cli import main
from tests.archive.test_writing import interrupted
from tests.tables import noise, planted, tangled

NAMES = ["p44/42", "a~b", "$x$", "=A1", "one, two", "g5"]


@pytest.fixture
def mcax_(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds cells.csv, and return what it printed."""
    monkeypatch.chdir(tmp_path)
    table = planted().set_axis(NAMES, axis=1).assign(batch=list("abc") * 100)
    table.rename(index="c{}".format).to_csv("cells.csv")

    def run(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def test_run_prints_gates_and_commands_that_work(mcax_):
    out = mcax_("run cells.csv -o run.zarr").out
    best = mcax.query("run.zarr").iloc[0]
    assert (best["sort"], best.x, best.y) == tuple(NAMES[:3])
    assert out.startswith("60 triples: 3 rewired, 3 opposing")
    table, gate = (
        mcax.read("cells.csv"),
        r"p44/42 +a~b +\$x\$ +\S+ +(\S+) to (\S+) +(\d+) +(\S+) +(\S+)",
    )
    lower, upper, *printed = map(float, re.search(gate, out).groups())
    inside = table["p44/42"].between(lower, upper)
    sides = [side["a~b"].corr(side["$x$"]) for side in (table[inside], table[~inside])]
    assert printed == pytest.approx([inside.sum(), *sides], abs=0.005)
    for line in out.splitlines()[-4:]:
        if "browse" not in line:
            mcax_(line.removeprefix("  mcax"))
    assert Path("best.png").read_bytes().startswith(b"\x89PNG")
    assert Path("gates/gates.png").is_file()
    assert "'=A1" in Path("scores.csv").read_text()
    assert mcax_("run cells.csv -o run.zarr").out == out


def test_flags_reach_the_python_options(mcax_):
    mcax_(
        "run cells.csv -o run.zarr --sort p44/42,g5*=A1 'one, two' --pairs 'a~b~$x$' '$x$,g5' "
        "--method spearman --resolution 9 --min-size 7 --adjust batch --detrend --fdr 0.1 "
        "--level 0.01 --min-r 0.2 --seed 3 --top 4 --scores-only"
    )
    result = mcax.correlate(
        mcax.read("cells.csv"),
        sort=["p44/42", "g5*=A1", "one, two"],
        pairs=[("a~b", "$x$"), ("$x$", "g5")],
        method="spearman",
        resolution=9,
        min_size=7,
        adjust="batch",
        detrend=True,
    )
    expected = mcax.score(result, fdr=0.1, level=0.01, min_r=0.2, seed=3, top=4)
    pd.testing.assert_frame_equal(mcax.query("run.zarr"), expected)
    out = mcax_("info run.zarr").out
    for fact in ("scores only", "cells.csv", "spearman, resolution 9", "detrended", "best 4"):
        assert fact in out


def test_query(mcax_):
    mcax_("run cells.csv -o run.zarr")
    result, scores = mcax.open_archive("run.zarr"), mcax.query("run.zarr")
    shown = mcax_("query run.zarr")
    assert (len(shown.out.splitlines()), "best 20 of 60" in shown.err) == (21, True)
    found = json.loads(mcax_("query run.zarr --pattern opposing --variable a~b --format json").out)
    assert [row["q_opposing"] for row in found] == mcax.query(
        scores, pattern="opposing", variable="a~b"
    ).q_opposing.tolist()
    mcax_("query run.zarr --min-r 0.9 --top 5 -o again.parquet")
    again = pd.read_parquet("again.parquet")
    assert (len(again), again.opposing.any()) == (5, False)

    windows = pd.read_csv(
        io.StringIO(mcax_("query run.zarr --windows p44/42 '$x$' a~b --format csv").out)
    )
    assert len(windows) == 400
    assert windows.query("beta == 1").r.item() == pytest.approx(scores.r_all[0])
    mcax_("query run.zarr --observations p44/42 -1 0.5 --by value --complement -o cells.tsv")
    expected = mcax.subpopulation(result, "p44/42", -1, 0.5, by="value", complement=True)
    assert pd.read_csv("cells.tsv", sep="\t").observation.tolist() == expected.observations.tolist()
    mcax_("query run.zarr --correlations p44/42 0 0.5 --level 1e-4 -o low.graphml")
    assert list(nx.read_graphml("low.graphml").edges) == [("a~b", "$x$")]
    assert "p44/42" in mcax_("query run.zarr --summary").out


def test_rewired_triples_can_be_kept_first_and_asked_for(mcax_):
    tangled(600).to_csv("groups.csv", index=False)
    assert "add --rank-by rewiring" in mcax_("run groups.csv -o few.zarr --top 5").out
    assert "among the best that were kept" in mcax_("query few.zarr --rewired").err
    mcax_("run groups.csv -o run.zarr --rank-by rewiring --top 5")
    assert "rank_by 'rewiring', not None" in mcax_("run groups.csv -o run.zarr --top 5", 1).err
    mcax_("run groups.csv -o all.zarr")
    lines = ["run.zarr", "all.zarr --rewired --top 5", "all.zarr --rank-by rewiring --top 5"]
    assert len({mcax_(f"query {line} --format csv").out for line in lines}) == 1
    assert "r there" in mcax_("query all.zarr --rewired").out


def test_a_sign_change_that_follows_from_trends_is_said_to(mcax_):
    table = noise(2000, 3)
    table = table.assign(g1=table.g1 + 2 * table.g0, g2=table.g2 - table.g1 + 2 * table.g0)
    table.to_csv("trends.csv", index=False)
    out = " ".join(mcax_("run trends.csv -o run.zarr --sort g0").out.split())
    assert out.startswith("1 triples: 0 rewired, 1 opposing")
    mcax_("report run.zarr -o report.html")
    for text in (out, Path("report.html").read_text()):
        assert "no more than follows from the trends of x and y" in text


def test_an_archive_without_the_rewiring_test_says_how_to_get_it(mcax_):
    with zipfile.ZipFile(Path(__file__).parents[1] / "archive/format-1.zip") as kept:
        kept.extractall()
    old = mcax.query("full.zarr")
    assert old[["p_rewiring", "rewired", "reversal"]].isna().all(axis=None)
    shown = mcax_("query full.zarr")
    assert (shown.out.count("not tested"), "--overwrite" in shown.err) == (len(old), True)
    assert "Rewiring was not tested" in mcax_("info full.zarr").out
    assert "--overwrite" in mcax_("query full.zarr --rewired", 1).err
    with pytest.raises(mcax.InputError, match="not tested"):
        mcax.query("full.zarr", rewired=False)
    mcax_("query full.zarr -o old.parquet")
    assert json.loads(mcax_("query full.zarr --format json").out)[0]["rewired"] is None
    mcax_("report full.zarr -o report.html --top 1")
    page = Path("report.html").read_text()
    assert ("--overwrite" in page, "Not rewired" in page, "<td>no</td>" in page) == (
        True,
        False,
        False,
    )
    assert (
        mcax.browse(mcax.open_archive("full.zarr")).listing.table.value.rewired[0] == "not tested"
    )
    with pytest.warns(mcax.Notice, match="--overwrite"):
        mcax.save_archive(mcax.open_archive("full.zarr"), "full.zarr")
    mcax.save_archive(mcax.open_archive("full.zarr"), "full.zarr", overwrite=True)
    assert mcax.query("full.zarr").rewired.dtype == bool


def test_the_summary_of_many_changes(mcax_):
    tangled(600).to_csv("groups.csv", index=False)
    assert "Sorting variables with the most flagged" in mcax_("run groups.csv -o run.zarr").out


def test_an_archive_that_is_named_like_a_table_is_called_a_folder(mcax_):
    assert "mcax query results.csv -o scores.csv" in mcax_("run cells.csv -o results.csv").err
    mcax_("query results.csv -o scores.csv")
    assert len(pd.read_csv("scores.csv")) == len(mcax.query("results.csv"))


def test_info_says_how_far_a_run_got(mcax_):
    interrupted(mcax.correlate(mcax.read("cells.csv")), "run.zarr")
    assert "of 6 chunks" in mcax_("info run.zarr").out
    assert "unfinished" in mcax_("query run.zarr", status=1).err
    mcax_("run cells.csv -o run.zarr")
    assert ": finished" in mcax_("info run.zarr").out
    Path("run.zarr/r/c/3/0/0/0").unlink()
    assert "r/c/3/0/0/0 is missing" in mcax_("info run.zarr", status=1).err
    assert "300" in mcax_("info cells.csv").out


def test_an_unfinished_run_of_another_release_is_not_promised_an_end(mcax_):
    interrupted(mcax.correlate(mcax.read("cells.csv")), "run.zarr")
    begun = Path("run.zarr/.mcax/run.json")
    begun.write_text(json.dumps(json.loads(begun.read_text()) | {"mcax_version": "0.1.0"}))
    for complaint in (mcax_("info run.zarr").out, mcax_("query run.zarr", status=1).err):
        assert re.search(
            r"Only mcax 0\.1\.0, which began it, can finish it.*--overwrite", complaint
        )
        assert "same" not in complaint
    mcax_("run cells.csv -o run.zarr", status=1)
    mcax_("run cells.csv -o run.zarr --overwrite")


def test_a_seed_makes_no_other_run(mcax_):
    interrupted(mcax.correlate(mcax.read("cells.csv")), "run.zarr", seed=2)
    first, second = (mcax_(f"run cells.csv -o run.zarr --seed {seed}").out for seed in (0, 1))
    assert first == second


def test_a_narrow_code_page_loses_no_name(mcax_):
    names = ["IFN\N{GREEK SMALL LETTER GAMMA}", "\N{MICRO SIGN}", "g2"]
    mcax.save_archive(mcax.correlate(planted(60, 3).set_axis(names, axis=1)), "run.zarr")
    for kind in ("csv", "json", "table"):
        with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252")) as redirected:
            mcax_(f"query run.zarr --format {kind}")
        assert all(name.encode("utf-8") in redirected.buffer.getvalue() for name in names), kind


def test_demo_twice_and_simulate(mcax_):
    for _ in range(2):
        assert "The figure is mcax-demo/demo.png" in mcax_("demo").out
    assert Path("mcax-demo/demo.png").stat().st_size > 10_000
    mcax_("simulate inhibition --size 30 --seed 2 -o sim.csv")
    expected = mcax.simulate("inhibition", size=30, seed=2)
    np.testing.assert_allclose(mcax.read("sim.csv")[["X", "Y", "Z"]], expected[["X", "Y", "Z"]])
    assert mcax_("simulate --size 2").out.count("\n") == 5


def test_flat_columns_get_a_note(mcax_):
    planted().assign(flat=3).to_csv("flat.csv", index=False)
    assert (
        "note: Constant, and so without correlations: 'flat'" in mcax_("run flat.csv -o f.zarr").err
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nothing.csv", "nothing.csv"),
        ("run cells.csv --sort p44/43", "Did you mean 'p44/42'"),
        ("run cells.csv --variables g5 batch =A1", "'batch' holds text"),
        ("run cells.csv --variables g5 =A1", "no triple"),
        ("run cells.csv --pairs g5", "tilde"),
        ("run cells.csv --pairs g5~g6", "no variable 'g6'"),
        ("run cells.csv --resolution 1", "resolution"),
        ("run cells.csv --method kendall", "'pearson', 'spearman'"),
        ("run cells.csv --fdr 5", "fdr"),
        ("run cells.csv --workers 0", "--workers"),
        ("run infinite.csv", "infinite"),
        ("run short.csv", "3 observations"),
        ("run twice.csv", "'g0'"),
        ("query run.zarr --top 1", "no archive"),
        ("query run.zarr --complement", "go with"),
        ("simulate mixtures", "'mixture'"),
    ],
)
def test_a_mistake_is_one_message_and_leaves_nothing(mcax_, line, message):
    planted().assign(g0=np.inf).to_csv("infinite.csv", index=False)
    planted(3).to_csv("short.csv", index=False)
    planted().rename(columns={"g1": "g0"}).to_csv("twice.csv", index=False)
    before = set(Path().iterdir())
    printed = mcax_(f"{line} -o out.{'zarr' if line.startswith('run') else 'csv'}", status=1)
    (complaint,) = (line for line in printed.err.splitlines() if not line.startswith("roles: "))
    assert message in complaint
    assert not printed.out
    assert set(Path().iterdir()) == before


@pytest.mark.slow
def test_all_pairs_of_30_000_genes_are_refused_with_their_size(mcax_):
    noise(40, 30_000).round(1).to_csv("wide.csv", index=False)
    complaint = mcax_("run wide.csv -o w.zarr --scores-only", 1).err
    assert re.search(r"PB of correlations.*B of memory.*--most-variable", complaint)
    complaint = mcax_("run wide.csv -o w.zarr --most-variable 3000", 1).err
    assert re.search(r"TB on disk.*--scores-only", complaint)
    assert not Path("w.zarr").exists()


def test_progress_shows_on_a_terminal(mcax_):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "mcax", "run", "cells.csv", "-o", "run.zarr"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, text=True, check=True)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert b"Scoring 60 triples" in shown
    assert b"/6 tasks" in shown
    assert "tasks" not in done.stdout


def test_help_imports_nothing_heavy():
    code = "import sys, mcax.cli; mcax.cli.parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"numpy", "pandas", "xarray", "dask", "numba", "matplotlib"}
    assert not heavy & set(loaded.stdout.split())


def test_sachs(shared, mcax_):
    out = mcax_(
        f"run {shlex.quote(str(shared))}/data/sachs2005/cyto_full_data.csv -o sachs.zarr"
    ).out
    assert out.startswith("495 triples")
    assert 45 <= len(mcax.query("sachs.zarr", pattern="opposing")) <= 65


def test_pairs_from_a_file_and_one_variable_against_all(mcax_, tmp_path):
    mcax_("run cells.csv -o all.zarr")
    mcax_("query all.zarr --sort g5 -o best.csv")
    mcax_(f"run cells.csv -o listed.zarr --pairs-file {tmp_path / 'best.csv'} --sort g5")
    listed, expected = mcax.query("listed.zarr"), mcax.query("all.zarr", sort="g5")
    assert listed[["x", "y"]].values.tolist() == expected[["x", "y"]].values.tolist()
    assert str(tmp_path) not in mcax.open_archive("listed.zarr").attrs["provenance"]
    assert "of 10 pairs" in mcax_("compare cells.csv --by batch --pairs-file best.csv").out

    mcax_("run cells.csv -o one.zarr --against a~b --sort p44/42")
    assert mcax.open_archive("one.zarr").sizes["pair"] == 5
    assert mcax.query("one.zarr").loc[0, ["x", "y"]].tolist() == NAMES[1:3]
    both = mcax_("run cells.csv -o no.zarr --against g5 --pairs-file best.csv", status=1)
    assert "only one of --pairs-file and --against" in both.err


def test_a_query_imports_nothing_that_computes(mcax_):
    mcax_("run cells.csv -o run.zarr")
    code = (
        "import sys; from mcax.cli import main; main(['query', 'run.zarr', '--variable', 'g5']); "
        "print({'xarray', 'dask', 'numba'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "g5" in printed
    assert printed.endswith("set()\n")
