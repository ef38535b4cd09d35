"""`--help` fits a screen, and `--help-all` has every flag."""

import argparse
import re
import shlex

import pytest

from mcax.cli import main, parser

(_SUBCOMMANDS,) = parser()._subparsers._group_actions
COMMANDS = _SUBCOMMANDS.choices


@pytest.fixture
def help_of(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")

    def printed(*words):
        with pytest.raises(SystemExit, match="0"):
            main(words)
        return capsys.readouterr().out

    return printed


@pytest.mark.parametrize("name", COMMANDS)
def test_help_fits_a_screen(name, help_of):
    lines = help_of(name, "--help").splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 80
    assert any("--help-all" in line for line in lines)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_all_lists_every_flag(name, help_of):
    listed = set(re.findall(r"^  (?:-\w[^,\n]*, )?(--[\w-]+)", help_of(name, "--help-all"), re.M))
    offered = [action for action in COMMANDS[name].arguments if action.help != argparse.SUPPRESS]
    assert listed == {action.option_strings[-1] for action in offered if action.option_strings}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_parse(name, help_of):
    examples = re.findall(r"^  mcax (.+)", help_of(name, "--help"), re.M)
    assert examples
    for example in examples:
        assert parser().parse_args(shlex.split(example)).parser.prog == f"mcax {name}"


def test_a_flag_cannot_be_abbreviated(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["simulate", "--sig", "3"])
    assert "unrecognized arguments: --sig" in capsys.readouterr().err
