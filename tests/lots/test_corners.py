"""Corner cards against lots whose spread is known."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

import soifit
from benchmarks.synthetic import body
from benchmarks.synthetic import lot as synthetic
from soifit.cards.card import card_values


def test_corners_lie_where_they_claim_and_keep_the_correlations(run):
    dies = list(synthetic.dies(1, 40, np.random.default_rng(2), steps=11))
    found, table = run([die.frame() for die in dies], sigma=2.5), dies[0].rows
    truth = np.log([synthetic.resistance(die.card, table) for die in dies])
    cards = {name: card_values(card) for name, card in (found.corners | {"typical": found.card}).items()}
    curves = {name: np.log(synthetic.resistance(values, table)) for name, values in cards.items()}

    levels = truth.mean(axis=1)
    for name, sigmas in (("low", -2.5), ("typical", 0.0), ("high", 2.5)):
        assert (curves[name].mean() - levels.mean()) / levels.std(ddof=1) == pytest.approx(sigmas, abs=0.08)
    reach = (np.array(list(curves.values())) - truth.mean(axis=0)) / truth.std(axis=0, ddof=1)
    for outermost in (reach.max(axis=0), -reach.min(axis=0)):
        assert 0.85 * 2.5 < outermost.min() <= outermost.max() < 1.06 * 2.5
    # Mobility falls as doping^-0.6 in this process, and a corner that set each at its own extreme would not.
    for values in cards.values():
        doping, mobility = (np.log(values[name] / synthetic.NOMINAL[name]) for name in ("NEFFO", "MUBO"))
        assert mobility == pytest.approx(-0.6 * doping, abs=0.005)


def test_floating_body_corners_keep_their_derived_parameters(run):
    rng = np.random.default_rng(3)
    device, header = body.random_device(rng)
    tables = []
    for number in range(6):
        gb, gd = np.exp(0.15 * rng.standard_normal(2))
        table = body.records(replace(device, gb=device.gb * gb, gd=device.gd * gd), header, (1e-3, 0.1))
        tables.append(body.with_noise(table, rng, 0.003).assign(die=number))
    found = run(tables, "body", by="die", report=True)
    assert found.passed
    late = tables[0].drop(columns=["id", "id_dc"]).assign(t=np.geomspace(10, 100, len(tables[0])))
    for card in (found.card, *found.corners.values()):
        values, settled = card_values(card), soifit.simulate(card, late).table
        assert values["TAU"] == pytest.approx(values["CB"] / values["GB"], rel=1e-12, abs=0)
        assert abs(settled["vbody_model"][-1]) == pytest.approx(values["VBDC"], rel=1e-4, abs=0)
        assert abs(settled["id_model"][-1]) == pytest.approx(values["IDDC"], rel=1e-5, abs=0)
    steady = [abs(table["vbody_dc"][0]) for table in tables]
    low, high = (card_values(found.corners[name])["VBDC"] for name in ("low", "high"))
    assert low < min(steady) < max(steady) < high


@pytest.mark.parametrize(
    ("block", "shares", "column"),
    [
        ("bjt-ii", {"ABJTII": 0.03, "EBJTII": 0.1}, "multiplication_model"),
        ("gidl", {"AGIDL": 0.3, "BGIDL": 0.03}, "ib_model"),
        ("gate-tunnelling", {"AIGC": 0.01}, "ig_model"),
        ("impact-ionization", {"ALPHA0": 0.2, "BETA0": 0.03}, "ib_model"),
    ],
)
def test_corners_bracket_the_dies_of_other_blocks(run, block, shares, column):
    rng = np.random.default_rng(3)
    table = import_module(f"benchmarks.synthetic.{block.replace('-', '_')}").sample(rng)[0]
    own = soifit.extract(block, table)
    found = run(synthetic.varied(own.card, table, shares, 4, rng), block, by="die")
    assert found.passed

    def level(card):
        return np.log(np.abs(soifit.simulate(card, table).table[column][own.fit["used"] == 1])).mean()

    levels = [level(found.files[0].parent / path) for path in found.table["card"]]
    for name, sigmas in (("low", -3), ("high", 3)):
        place = (level(found.corners[name]) - np.mean(levels)) / np.std(levels, ddof=1)
        assert place == pytest.approx(sigmas, abs=0.3)


def test_figures_get_statistics_but_no_corners(run):
    table = import_module("benchmarks.synthetic.subthreshold").sample(np.random.default_rng(3))[0]
    shifts = np.array([0.0, 0.01, 0.03]) * (1 if table["type"][0] == "n" else -1)
    found = run(
        [table.assign(die=n, vg=table["vg"] + s) for n, s in enumerate(shifts)], "subthreshold", by="die"
    )
    assert list(found.table["VTH"] - found.table["VTH"][0]) == pytest.approx([0, 0.01, 0.03], abs=1e-4)
    assert card_values(found.card)["VTH"] == found.table["VTH"][1]
    assert not found.corners
