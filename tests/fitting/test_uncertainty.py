"""Standard errors, against refits by brute force."""

import numpy as np
import pytest
from scipy.stats import norm

from soifit.fitting.parameters import Parameter
from soifit.fitting.problem import State
from soifit.fitting.uncertainty import Z_95, Uncertainty, standard_errors, undetermined
from tests.fitting.support import (
    Curve,
    X,
    engine_of,
    gaussian,
    linearisation,
    near,
    plain,
    recipe_of,
    regression,
    ripple,
)

STUDENT_4 = 2.776445 / 1.959964  # t over z at 95 %, for five groups
JACOBIAN = gaussian(3, 40) + gaussian(40, seed=1)
NOISE = gaussian(40, seed=2) * JACOBIAN[0]
NOISE -= regression(JACOBIAN, NOISE)[0] @ JACOBIAN


def uncertainty(linear, held="", ignored="", groupings=(), rivals=(), valley=()):
    return Uncertainty(linear, list(held), list(ignored), groupings, rivals, valley)


def errors(found):
    return [found.of_parameter(name) for name in found.names]


def shifts_without(groups, residuals):
    return np.array([regression(JACOBIAN[:, groups != g], residuals[groups != g])[0] for g in set(groups)])


def test_the_interval_is_at_95_percent():
    assert near(norm.ppf(0.975), 1e-7) == Z_95


def test_plain_errors_and_correlations_are_those_of_least_squares():
    linear, covariance = (
        linearisation(JACOBIAN, variance=0.1, tau=1.5),
        0.15 * np.linalg.inv(JACOBIAN @ JACOBIAN.T),
    )
    sigma, found, gradient = np.sqrt(np.diag(covariance)), uncertainty(linear), np.array([1.0, -2.0, 0.5])
    assert errors(found) == near(sigma, 1e-6)
    assert found.of(gradient) == near(np.sqrt(gradient @ covariance @ gradient), 1e-6)
    assert found.correlations() == near(covariance / np.outer(sigma, sigma), 1e-6)
    assert standard_errors(linear, []) == near(dict(zip("ABC", sigma, strict=True)), 1e-6)
    assert standard_errors(linear, ["A", "C"]) == near({"B": np.sqrt(0.15 / np.sum(JACOBIAN[1] ** 2))}, 1e-6)
    assert standard_errors(linear, list("ABC")) == {}


def test_an_idle_parameter_has_a_huge_but_finite_error():
    assert standard_errors(linearisation([[2.0], [0.0]]), []) == near({"A": 0.5, "B": 1e3}, 1e-6)


def test_hc3_is_the_scatter_of_the_fits_that_leave_out_one_point():
    shifts = shifts_without(np.arange(40), NOISE)
    assert errors(uncertainty(linearisation(JACOBIAN, NOISE, 1e-6))) == near(np.linalg.norm(shifts, axis=0))


def test_a_point_that_alone_sets_a_parameter_counts_twenty_times_at_most():
    assert errors(uncertainty(linearisation([[1.0, 0.0]], [0.01, 0.0], 1e-6))) == near([0.2])


@pytest.mark.parametrize(("size", "tau", "used"), [(8, 2.1, True), (10, 2.1, False), (8, 1.9, False)])
def test_model_error_brings_in_the_jackknife_over_five_groups_or_more(size, tau, used):
    groups = np.arange(40) // size
    residuals = JACOBIAN[0] * np.array([1, -2, 3, 0, -1])[groups]
    residuals -= regression(JACOBIAN, residuals)[0] @ JACOBIAN
    hc3 = np.linalg.norm(shifts_without(np.arange(40), residuals), axis=0)
    jackknife = np.linalg.norm(shifts_without(groups, residuals), axis=0) * np.sqrt(1 - size / 40)
    found = uncertainty(linearisation(JACOBIAN, residuals, 1e-9, tau), groupings=[groups])
    assert jackknife[0] > 1.1 * hc3[0]
    assert errors(found) == near(np.maximum(hc3, STUDENT_4 * jackknife * used), 1e-6)


def test_the_jackknife_falls_back_on_the_prior_where_one_group_holds_all_the_evidence():
    linear = linearisation([[1, 1, 1, 1, 0, 0, 0, 0]], [1, 1, 1, 1, 0, 0, 0, 0], 0.5, 4.0)
    assert errors(uncertainty(linear, groupings=[np.array([0, 0, 0, 0, 1, 2, 3, 4])])) == near(
        [STUDENT_4 * 2 * 0.8**0.5], 1e-6
    )


@pytest.mark.parametrize("ignored", ["", "B"])
def test_the_doubt_about_a_held_parameter_passes_to_those_that_follow_it(ignored):
    variance, free = 4.0, JACOBIAN[[0, 2]]
    follow, left = regression(free, -JACOBIAN[1])
    doubt = 1.0 if ignored else 1 / (1 + left / variance)
    motion = np.insert(follow, 1, 1.0)
    covariance = doubt * np.outer(motion, motion)
    covariance[::2, ::2] += variance * np.linalg.inv(free @ free.T)
    sigma, found = (
        np.sqrt(np.diag(covariance)),
        uncertainty(linearisation(JACOBIAN, None, variance), "B", ignored),
    )
    assert errors(found) == near(sigma, 1e-5)
    assert found.of(np.ones(3)) == near(np.sqrt(covariance.sum()), 1e-5)
    assert found.correlations() == near(covariance / np.outer(sigma, sigma), 1e-5)


def test_a_held_value_that_the_data_pulls_away_from_is_as_much_in_doubt():
    found = uncertainty(linearisation([[3.0]], [2.0], 4.0, 3.0), "A", groupings=[np.zeros(1, int)])
    posterior_variance, posterior_mean = 12 / 21, 6 / 21
    assert errors(found) == near([np.sqrt(posterior_variance + posterior_mean**2)])


def test_rivals_add_to_the_error_and_a_valley_replaces_it():
    linear, moves = linearisation(np.eye(2) * 1e4 / 3), [{"A": -4e-4 * Z_95}, {"A": 1e-4}]
    assert errors(uncertainty(linear, rivals=moves)) == near([5e-4, 3e-4])
    assert errors(uncertainty(linear, valley=moves)) == near([4e-4, 3e-4])


def test_a_parameter_is_undetermined_when_its_posterior_is_over_half_its_prior():
    linear = linearisation(np.diag([3.1, 2.9, 0.0, 1.0]) ** 0.5 * 6, variance=18.0, tau=2.0)
    assert undetermined(linear, []) == ["C", "D", "B"]
    assert undetermined(linear, ["C"]) == ["D", "B"]
    assert undetermined(linear, list("ABCD")) == []


def test_of_two_parameters_seen_only_together_the_weaker_is_held():
    assert undetermined(linearisation([[100.0], [90.0]]), []) == ["B"]
    assert undetermined(linearisation([[1.8], [1.7]]), []) == ["B"]
    assert undetermined(linearisation([[1.7], [1.6]]), []) == ["B", "A"]


def test_a_parameter_has_an_effect_if_it_alone_would_be_determined():
    found = uncertainty(linearisation([[6.1, 0.0], [0.0, 5.9]], variance=9.0))
    assert [found.has_effect(name) for name in "AB"] == [True, False]


def test_the_tolerance_of_a_given_value_passes_into_the_intervals():
    parameters = [*plain("AB"), *plain("C", default=0.1, prior_sigma=0.02)]
    problem = Curve(
        lambda x, A, B, C: A + C + B * x, parameters=parameters, start_values=lambda *_: {"C": 5.0}
    )
    problem.set_state(["C"], State.GIVEN, "given")
    outcome = engine_of(problem).run()
    assert (outcome.estimates["C"].status, outcome.values["C"]) == ("fixed", 0.1)
    assert outcome.estimates["A"].stderr == near(0.02, 0.01)
    assert not outcome.correlations
    assert engine_of(problem, fix={"C": 0.1}).run().estimates["A"].stderr < 0.002


@pytest.mark.parametrize(
    ("noise", "is_measured", "sigma"),
    [(0.02, False, 0.02), (0.002, False, 0.01), (2e-4, True, 0.01), (2e-4, False, 2e-4)],
)
def test_readings_are_never_taken_to_be_better_than_the_benchs_accuracy(noise, is_measured, sigma):
    """Data that is followed ten times more closely counts as simulated, unless it is known not to be."""
    problem = Curve(lambda x, A: A + 0 * x, 0.3 + ripple(noise), plain("A"), is_measured=is_measured)
    outcome = engine_of(problem, recipe_of(residuals={"accuracy": 0.01})).run()
    assert outcome.estimates["A"].stderr == near(sigma / 10, 0.02)


def test_the_unfitted_shape_of_a_parasitic_widens_the_intervals():
    def level_error(**held):
        size = Parameter("B", "", "", kind="auxiliary")
        shape = Parameter("C", "", "", 1.0, 0.3, kind="auxiliary", requires="B")
        problem = Curve(
            lambda x, A, B, C: A + B * (x + 1) ** C, 1.0 + 0.5 * X + ripple(), [*plain("A"), size, shape]
        )
        outcome = engine_of(problem, recipe_of({"fit": ["A"], "select": ["B", "C"]}), **held).run()
        assert outcome.values["C"] == 1 and outcome.values["B"] == near(0.5, 0.01)
        return outcome.estimates["A"].stderr

    assert level_error() > 5 * level_error(fix={"C": 1.0})
