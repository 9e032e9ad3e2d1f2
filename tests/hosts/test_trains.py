"""Pulse trains inside a host, against plain ngspice."""

import re

import numpy as np
import pandas as pd
import pytest

import soifit
from benchmarks.synthetic import process_decks as decks
from benchmarks.synthetic.process import SIGNS

TIMES = np.geomspace(1e-7, 1e-4, 13)  # the last is the very end of a pulse


def train(process, polarity, vdd):
    """Three pulses that count from 0, with no resistor and no column t."""
    sign, timing = SIGNS[polarity], {"temp": 25, "t_on": 1e-4, "t_off": 1e-3, "t_edge": 1e-8}
    device, bias = f"m1 d g 0 0 {polarity}fet w=20u l=0.25u", {"vg_on": sign * 0.7, **timing}
    current = decks.pulse_train(process.truth, device, TIMES, pulses=3, vdd=sign * vdd, r_sense=1e-3, **bias)
    table = pd.MultiIndex.from_product([range(3), TIMES], names=["pulse", "t_pulse"]).to_frame(index=False)
    return table.assign(id=current.ravel(), type=polarity, w=2e-5, l=2.5e-7, vd=sign * vdd, vg_off=0, **bias)


@pytest.mark.parametrize("polarity", "np")
def test_the_true_model_gives_a_train_without_its_first_pulse(process, polarity, tmp_path):
    (tmp_path / "true.lib").write_text(process.truth)
    data = pd.concat([train(process, polarity, vdd) for vdd in (0.6, 0.9)])
    found = soifit.simulate(tmp_path / "true.lib", data, model=f"{polarity}fet", where="pulse > 0")
    for _, own in found.table.rows.groupby("vd"):
        np.testing.assert_allclose(own["id_model"], own["id"], rtol=0, atol=0.003 * np.ptp(own["id"]))
    plots = found._sections()[-1].plots
    assert [plot.x.label for plot in plots] == ["Time in the pulse"] * 2


def test_a_train_gives_the_junction_capacitance_from_a_start_that_has_no_effect(process, tmp_path):
    (tmp_path / "host.lib").write_text(re.sub(r"cjswg=\S+", "cjswg=1e-10", process.truth))
    data = train(process, "n", 0.6)
    files = [tmp_path / f"part{place}.csv" for place in range(4)]
    for path, (_, pulse) in zip(
        files, [*data.groupby("pulse"), (0, data[-13:].assign(pulse=600))], strict=True
    ):
        pulse.to_csv(path, index=False)
    card = soifit.extract("body", files, host=tmp_path / "host.lib", model="nfet").card
    assert card.quality.passed and not card.quality.reservations and card.quality.points_used == len(data)
    true = float(re.search(r"cjswg=(\S+)", process.truth)[1])
    assert card.parameters["CJSWG"].value == pytest.approx(true, rel=0.01, abs=0)
