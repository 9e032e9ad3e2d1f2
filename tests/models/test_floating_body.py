from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from soifit.models.body_transient import Bias, record, train_starts, waveform
from soifit.models.floating_body import FloatingBody, drain_current

BODY = FloatingBody(
    phit=0.0257, cb=2e-14, cgb=8e-15, cdb=2e-15, gd=2e-13, gb=3e-13, isat=1e-17, n=1.2,
    vth0=0.5, gamma=0.55, phi=0.88, beta=8e-4, vknee=0.4,
)  # fmt: skip
TIMES = np.geomspace(1e-9, 3, 60)


def stiff_record(body, t_off, vdd, r_sense):
    """The body equation in V, as the paper has it, with a stiff solver."""

    def drain(v, vg):
        return brentq(lambda vd: vd + r_sense * drain_current(body, vg, vd, v) - vdd, 0, vdd, xtol=1e-14)

    def current(v, vg):
        reverse = drain(v, vg) - v
        full = body.alpha * (np.sqrt(reverse + body.phid) - np.sqrt(body.phid))
        diode = body.isat * np.expm1(v / (body.n * body.phit))
        return (full if body.genmod else body.gd * reverse) - body.gb * v - diode

    def hold(v, vg, times):
        def rate(_, y):
            pull = (drain(y[0] + 1e-5, vg) - drain(y[0] - 1e-5, vg)) / 2e-5
            return [current(y[0], vg) / (body.cb - body.cdb * pull)]

        return solve_ivp(rate, (0, times[-1]), [v], "LSODA", times, rtol=1e-8, atol=1e-10).y[0]

    def switch(v, old, new):
        def charge(x):
            return body.cb * (x - v) - body.cgb * (new - old) - body.cdb * (drain(x, new) - drain(v, old))

        return brentq(charge, -2, 2, xtol=1e-14)

    steady = brentq(current, 0, vdd, args=(1.0,), xtol=1e-14)
    return hold(switch(hold(switch(steady, 1, 0), 0, [t_off])[-1], 0, 1), 1, TIMES)


@settings(max_examples=12)
@given(st.floats(-2, 2), st.floats(-20, -14), st.floats(1, 2), st.floats(-5, 0), st.booleans(), st.booleans())
def test_records_match_a_stiff_solver(log_speed, log_isat, n, log_t_off, loaded, full_form):
    speed, r_sense, t_off = 10**log_speed, 1e3 * loaded, 10**log_t_off
    body = replace(BODY, gd=2e-13 * speed, gb=3e-13 * speed, isat=10**log_isat, n=n)
    body = replace(body, genmod=int(full_form), alpha=4e-13 * speed)
    on, off = Bias(body, 1.0, 0.6, r_sense), Bias(body, 0.0, 0.6, r_sense)
    vbody = on.operating(record(on, off, t_off, TIMES)).vbody
    np.testing.assert_allclose(vbody, stiff_record(body, t_off, 0.6, r_sense), rtol=0, atol=1e-5)


def test_without_the_diode_the_decay_is_one_exponential():
    body = replace(BODY, isat=1e-40)
    on, off = Bias(body, 1.0, 0.5), Bias(body, 0.0, 0.5)
    rate, steady = 5e-13 / 2e-14, 0.5 * 2 / 5
    expected = steady + 0.4 * (1 - np.exp(-rate * 0.02)) * np.exp(-rate * TIMES)
    np.testing.assert_allclose(on.operating(record(on, off, 0.02, TIMES)).vbody, expected, rtol=0, atol=1e-6)


def test_load_line_holds():
    point = Bias(BODY, 1.0, 0.7, 5e3).operating(np.linspace(-0.6, 0.4, 9))
    np.testing.assert_allclose(point.vd + 5e3 * point.id, 0.7, rtol=0, atol=1e-11)


@pytest.mark.parametrize("edge", [0.0, 1e-10])
def test_a_waveform_with_quick_edges_is_a_train(edge):
    on, off = Bias(BODY, 1.0, 0.6, 1e3), Bias(BODY, 0.0, 0.6, 1e3)
    rises = np.arange(3) * 3e-3
    corners = (rises[:, None] + [0, edge, 1e-3, 1e-3 + edge]).ravel()
    response = waveform(BODY, corners, np.tile([0.0, 1, 1, 0], 3), np.full(12, 0.6), rises + 5e-4, 1e3)
    expected = on.operating(on.after(train_starts(on, off, 1e-3, 2e-3, 3), 5e-4))
    np.testing.assert_allclose(response.vbody, expected.vbody, rtol=0, atol=2e-6)
    np.testing.assert_allclose(response.id, expected.id, rtol=1e-5, atol=0)


def test_a_slow_drain_ramp_follows_its_closed_form():
    body, t = replace(BODY, isat=1e-40), np.linspace(0, 0.1, 11)
    response = waveform(body, np.array([0, 0.1]), np.zeros(2), np.array([0, 0.5]), t)
    rate, lag = 25.0, (0.1 * 5 - 0.4 * 5) / 25.0
    np.testing.assert_allclose(response.vbody, 2 * t + lag * (1 - np.exp(-rate * t)), rtol=0, atol=1e-7)
