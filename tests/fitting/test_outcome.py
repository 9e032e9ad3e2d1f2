"""Estimates, derived quantities and the words for what is left open."""

import numpy as np
import pytest

from soifit.fitting.outcome import (
    Estimate,
    OtherFits,
    derived_estimates,
    strong_pairs,
    unfitted,
    why_undetermined,
    with_error,
)
from soifit.fitting.parameters import Parameter
from soifit.fitting.problem import State
from soifit.fitting.uncertainty import Z_95, Uncertainty
from tests.fitting.support import Curve, linearisation, near, plain


def test_an_interval_is_symmetric_in_the_variable_and_ends_on_the_bounds():
    found = with_error(Parameter("P", "", "", prior_sigma=2.0, log=True), 3.0, 0.1, "fitted", "")
    assert (found.status, found.adjusted, found.stderr) == ("fitted", True, near(0.6))
    assert found.interval == near(3 * np.exp([-0.2 * Z_95, 0.2 * Z_95]))
    found = with_error(Parameter("P", "", "", low=-0.1, high=0.2), 0.0, 0.5, "derived", "")
    assert (found.status, found.adjusted, found.interval) == ("derived", False, (-0.1, 0.2))


@pytest.mark.parametrize(("error", "doubt"), [(0.51, ""), (np.nan, ""), (0.01, "in doubt")])
def test_a_wide_unknown_or_doubted_error_is_not_given(error, doubt):
    (parameter,), note = plain("P"), doubt or "the data leaves it open over its whole plausible range"
    expected = Estimate(parameter, 1.0, "undetermined", note, adjusted=True)
    assert with_error(parameter, 1.0, error, "fitted", doubt) == expected


def deriving():
    return Curve(
        parameters=plain("AB", default=2.0, prior_sigma=0.5),
        derived={p.name: p for p in plain(["PRODUCT", "TWICE", "ONE", "DOUBTED"], prior_sigma=4.0)},
        derive=lambda v: {"PRODUCT": v["A"] * v["B"], "TWICE": 2 * v["A"], "ONE": 1.0, "DOUBTED": 1.0},
    )


def test_derived_errors_follow_by_the_delta_method():
    problem, uncertainty = deriving(), Uncertainty(linearisation(50 * np.eye(2)), [], [], [], [], [])
    problem.set_state(["DOUBTED"], State.UNIDENTIFIABLE, "why")
    found = derived_estimates(problem, {"A": 3.0, "B": 4.0}, uncertainty, OtherFits([], []))
    assert [(one.value, one.status, one.stderr, one.adjusted) for one in found.values()] == [
        (12, "derived", near(0.05, 1e-6), False),
        (6, "derived", near(0.02, 1e-6), False),
        (1, "derived", None, False),
        (1, "undetermined", None, False),
    ]


def test_with_nothing_to_fit_only_known_values_stand():
    problem = deriving()
    problem.set_state("B", State.KNOWN, "given")
    outcome = unfitted(problem, "no data")
    assert [(one.value, one.status, one.note) for one in outcome.estimates.values()][:3] == [
        (2, "undetermined", "no data"),
        (2, "fixed", "given"),
        (4, "undetermined", "no data"),
    ]
    assert (outcome.used.sum(), outcome.errors.size, outcome.autocorrelation_length) == (0, 0, 1)
    assert outcome.converged and outcome.stages == []


@pytest.mark.parametrize(
    ("row", "partners"),
    [
        ([1, 0.62, -0.9, 0.64, 0], "C, D"),
        ([1, 0.7, 0.8, 0.9, 0.75], "D, C, E"),
        ([1], "the other parameters"),
    ],
)
def test_the_reason_names_the_strongest_partners(row, partners):
    uncertainty = Uncertainty(linearisation(9 * np.eye(len(row))), [], [], [], [], [])
    assert (
        why_undetermined("A", uncertainty, np.array([row])) == f"this data cannot separate it from {partners}"
    )


def test_strong_pairs_come_strongest_first():
    matrix = np.array([[1, 0.91, 0.89], [0.91, 1, -0.99], [0.89, -0.99, 1]])
    assert strong_pairs(list("ABC"), matrix) == [("B", "C", -0.99), ("A", "B", 0.91)]
