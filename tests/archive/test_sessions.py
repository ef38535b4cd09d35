"""Random edits, saves, replacements and reopenings give right answers or clear refusals.

Beside each Dataset goes a twin that is held in memory and knows no origin. It gets the same
edits, and the answers are checked against its numbers.
"""

import copy
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcax
from benchmarks.faults import contents
from tests.tables import planted

TABLE = planted(60, 4)
SCORES = ["p_opposing", "p_change", "r_all", "area_pos", "area_neg"]


def detached(result):
    return xr.Dataset.from_dict(copy.deepcopy(result.compute().to_dict(data="array")))


def blank(result, random):
    result = result.copy(deep=True)
    result.r.loc[{"sort": random.choice(result.sort.values)}] = np.nan
    return result


def halve(result, _):
    result = result.copy(deep=True)
    result["r"] *= 0.5
    return result


def some(result, dim, random):
    return random.permutation(result.sizes[dim])[: random.integers(1, result.sizes[dim] + 1)]


EDITS = [
    blank,
    halve,
    lambda r, _: r.assign(r=-r.r),
    lambda r, _: r.assign(r=r.r.copy(data=r.r.data[:, ::-1])),
    lambda r, _: r.assign(r=r.r.where(r.p < 0.5)),
    lambda r, random: r.roll(pair=1, roll_coords=random.random() < 0.5),
    lambda r, random: r.isel(sort=some(r, "sort", random)),
    lambda r, random: r.isel(pair=some(r, "pair", random)),
    lambda r, _: r.sortby("sort", ascending=False),
    lambda r, _: r.transpose().transpose(*r.r.dims, ...),
    lambda r, _: r.copy(deep=True),
    lambda r, _: r.compute(),
    lambda r, _: r.chunk(pair=2),
    lambda r, _: r.where((r.x == r.x.values[0]).compute(), drop=True),
]
SPOILERS = [  # After these no answer is right.
    lambda r, _: r.assign(table=r.table + 1),
    lambda r, _: r.where(r.p < 0.05),
    lambda r, _: r.roll(obs=1),
]


def check_scores(found, twin, *, whole):
    """A selection keeps the q-values of its archive, so only a whole run's are compared."""
    expected = mcax.score(twin).set_index(["sort", "x", "y"]).sort_index()
    found = found.set_index(["sort", "x", "y"]).sort_index()
    columns = SCORES + ["q_opposing", "q_change", "pattern"] * whole
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-4)


class Session:
    def __init__(self, random, folder):
        self.random, self.paths = random, [folder / "a.zarr", folder / "b.zarr"]
        self.held, self.saved, self.answers = [], {}, 0
        self.start()

    def pick(self, things):
        return things[self.random.integers(len(things))]

    def hold(self, result, twin):
        self.held = [*self.held[-3:], (result, twin)]

    def start(self):
        table = self.pick([TABLE, TABLE, TABLE.iloc[:, ::-1], -TABLE])
        sort = self.pick([None, ["g0", "g1"], ["g2", "g3"]])
        result = mcax.correlate(table, sort=sort, resolution=6)
        self.hold(result, detached(result))

    def edit(self):
        edit, seed = self.pick(EDITS), self.random.integers(2**32)
        self.hold(*[edit(each, np.random.default_rng(seed)) for each in self.pick(self.held)])

    def spoil(self):
        result, _ = self.pick(self.held)
        if result.encoding and not self.is_stale(result):
            with pytest.raises(mcax.InputError):
                mcax.score(self.pick(SPOILERS)(result, None))

    def is_stale(self, result):
        archive = result.encoding["mcax_origin"].archive
        try:
            return bool(archive and archive.check_current())
        except mcax.ArchiveError:
            return True

    def join(self):
        (first, first_twin), (second, second_twin) = self.pick(self.held), self.pick(self.held)
        rest = [name for name in second.sort.values if name not in first.sort.values]
        if rest and first.pair.equals(second.pair) and first_twin.table.equals(second_twin.table):
            parts = [(first, second), (first_twin, second_twin)]
            options = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
            self.hold(*[xr.concat([a, b.sel(sort=rest)], "sort", **options) for a, b in parts])

    def save(self):
        (result, twin), path = self.pick(self.held), self.pick(self.paths)
        flags = {name: self.random.random() < 0.6 for name in ("overwrite", "scores_only")}
        scores = mcax.save_archive(result, path, **flags)
        self.saved[path] = twin
        (path / "scores/top.csv").write_text("mine")
        check_scores(scores, twin, whole=True)
        self.reopen(path)

    def reopen(self, path=None):
        if (path := path or self.pick(self.paths)) in self.saved:
            try:
                opened = mcax.open_archive(path)
                np.testing.assert_allclose(opened.r, self.saved[path].r, atol=1e-6)
                assert contents(path)["scores/top.csv"] == b"mine"
            except mcax.McaxError as error:
                pytest.fail(f"A saved archive must open: {error}")
            self.hold(mcax.open_archive(path), detached(opened))

    def select(self):
        result, twin = self.pick(self.held)
        one = twin.isel({dim: self.random.integers(twin.sizes[dim]) for dim in ("sort", "pair")})
        found = mcax.select(result, *(one[name].values.item() for name in ("sort", "x", "y")))
        np.testing.assert_allclose(found.r, one.r, atol=1e-6)

    def score(self):
        result, twin = self.pick(self.held)
        check_scores(mcax.score(result), twin, whole=True)

    def query(self):
        result, twin = self.pick(self.held)
        check_scores(mcax.query(result), twin, whole=False)


STEPS = [
    "start",
    "spoil",
    "reopen",
    *["join", "save", "select", "score", "query"] * 2,
    *["edit"] * 4,
]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_only_right_answers_or_clear_refusals(seed, tmp_path):
    session = Session(np.random.default_rng(seed), tmp_path)
    for _ in range(40):
        with suppress(mcax.McaxError):
            getattr(session, step := session.pick(STEPS))()
            session.answers += step in ("save", "select", "score", "query")
    assert session.answers >= 5
