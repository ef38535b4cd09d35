"""What a shell may do to the command: full disks, closed pipes, Ctrl-C, and Windows."""

import errno
import io
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import pytest

from mcax.cli import main, options
from mcax.errors import command_line


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("line", ["--help", pytest.param("simulate", marks=pytest.mark.slow)])
def test_standard_output_on_a_full_disk(line):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "mcax", line]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 1
    assert done.stderr == "mcax: error: Cannot write to standard output: No space left on device.\n"


INTERRUPTED = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Interrupting:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                if name == "numpy":
                    raise ImportError("as from a compiled module") from None
                raise
sys.meta_path.insert(0, Interrupting())
from mcax.__main__ import program
sys.exit(program())
"""


@pytest.mark.parametrize("module", ["mcax.errors", "mcax.cli.viewing", "numpy"])
def test_ctrl_c_during_an_import(module):
    command = [sys.executable, "-c", INTERRUPTED.format(module=module), "simulate"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (130, "\nmcax: Interrupted.\n")


def test_a_closed_pipe_on_windows(monkeypatch, capsys):
    class ClosedPipe(io.StringIO):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", ClosedPipe())
        patch.setattr(sys, "platform", "win32")
        status = main(["--version"])
    assert (status, capsys.readouterr().err) == (141, "")


@pytest.mark.parametrize(
    ("word", "in_cmd", "in_powershell"),
    [
        (r"C:\data\run.zarr", r"C:\data\run.zarr", None),
        ("type == 'T' and CD3 > 2", "\"type == 'T' and CD3 > 2\"", None),
        ("a,b", '"a,b"', None),
        ("my data\\", '"my data\\\\"', None),
        ('"a~b"~c', '"""a~b""~c"', None),
        ("`CD 3` > 2", '"`CD 3` > 2"', "'`CD 3` > 2'"),
    ],
)
def test_suggested_commands_suit_the_shells_of_windows(word, in_cmd, in_powershell, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setenv("PROMPT", "$P$G")
        for_cmd = command_line([word])
        patch.delenv("PROMPT")
        for_powershell = command_line([word])
    assert (for_cmd, for_powershell) == (in_cmd, in_powershell or in_cmd)


@pytest.mark.parametrize("text", ["{'anon': true}", '{"anon": true}'])
def test_storage_options_need_no_nested_double_quotes(text):
    assert options.storage_options(Namespace(storage_options=text)) == {"anon": True}


def test_a_huge_number_in_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["simulate", "--size", "9" * 400])
    assert "400 digits is too large" in capsys.readouterr().err
