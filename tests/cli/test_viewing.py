import socket

import pytest

import mcax
from mcax.cli import main


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("viewing") / "run.zarr"
    mcax.save_archive(mcax.correlate(mcax.simulate(size=100)), path, progress=False)
    return str(path)


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")]
)
def test_plot_writes_the_format_that_the_name_asks_for(archive, tmp_path, capsys, kind, start):
    path = tmp_path / f"best.{kind}"
    assert main(["plot", archive, "Z", "X", "Y", "-o", str(path)]) == 0
    assert path.read_bytes().startswith(start)
    assert capsys.readouterr() == (f"Wrote {path}\n", "")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("Z X Y --level 0.001", "p ≥ 0.001"),
        ("Z X Y --range 0 0.3 --range 0.7 1 --level none --cmap PuOr", "II  Z"),
        ("Z --grid", "Pairs sorted by Z"),
        ("X Y --grid", "under each sorting variable"),
        ("Z --networks --range 0 0.3", "Z outside 0% to 30%"),
        ("Z X Y --networks --by value --range 900 1000 --range 1000 1100", "Z 1000 to 1100"),
    ],
)
def test_plot_draws_what_the_flags_ask_for(archive, tmp_path, words, said):
    path = tmp_path / "figure.svg"
    assert main(["plot", archive, *words.split(), "-o", str(path)]) == 0
    assert said in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("z X Y -o a.png", "Did you mean 'Z'"),
        ("Z X Y -o a.jpg", ".png, .svg or .pdf"),
        ("Z X Y -o absent/a.png", "no folder"),
        ("Z X -o a.png", "three names"),
        ("Z X Y --top 3 -o a.png", "--top belongs"),
        ("Z X Y --grid -o a.png", "one name (SORT) or two"),
        ("Z --networks -o a.png", "--range 0 0.3"),
        ("Z X Y --range 10 20 -o a.png", "lower quantile"),
    ],
)
def test_a_mistake_is_one_message_and_no_file(
    archive, tmp_path, monkeypatch, capsys, words, message
):
    monkeypatch.chdir(tmp_path)
    assert main(["plot", archive, *words.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_report_writes_the_page(archive, tmp_path):
    path = tmp_path / "report.html"
    assert main(["report", archive, "-o", str(path), "--top", "1", "--title", "Mixture"]) == 0
    text = path.read_text(encoding="utf-8")
    assert "<h1>Mixture</h1>" in text
    assert text.count("<article") == 1


def test_a_taken_port_is_named(archive, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["browse", archive, "--port", str(port), "--no-open"]) == 1
    assert f"Port {port} is taken" in capsys.readouterr().err
