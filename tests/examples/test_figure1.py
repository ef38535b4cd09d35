"""The statements that the paper makes of its Figure 1."""

import runpy
import sys

import numpy as np
import pytest

import mcax
from examples import figure1


def signs(group):
    """The sign of each significant correlation."""
    return {x + y: np.sign(r) for x, y, r in group.network.edges(data="r")}


@pytest.fixture(scope="module")
def mixture():
    return figure1.analysed("mixture")[1]


@pytest.mark.parametrize(("model", "sign"), [("activation", 1), ("inhibition", -1)])
def test_a_and_b_activation_correlates_positively_and_inhibition_negatively(model, sign):
    found = signs(mcax.subpopulation(figure1.analysed(model)[1], "Z"))
    assert (found["XZ"], found["XY"]) == (1, sign)


def test_c_the_mixture_looks_inhibitory_but_its_lowest_z_does_not(mixture):
    found = {name: signs(group)["XY"] for name, group in figure1.compartments(mixture).items()}
    assert found == {"I": -1, "II": 1, "III": -1}


def test_d_low_and_high_z_are_robustly_separated(mixture):
    triple = mcax.select(mixture, "Z", "X", "Y")
    drawn = triple.r.where(triple.p < 0.05)
    low = drawn.where(triple.alpha + triple.beta / 2 <= 0.45)
    high = drawn.where(triple.alpha - triple.beta / 2 >= 0.5)
    assert low.min() > 0 > high.max()
    assert min(low.count(), high.count()) > 50
    assert mcax.score(mixture).pattern.tolist() == ["opposing"]


def test_the_script_draws_all_four_panels(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["figure1.py", str(path := tmp_path / "figure1.svg")])
    runpy.run_path(figure1.__file__, run_name="__main__")
    text = path.read_text(encoding="utf-8")
    for said in ("A  activation", "B  inhibition", "III: Z 70% to 100%", "X and Y, sorted by Z"):
        assert said in text
