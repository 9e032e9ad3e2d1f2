"""Stages, windows and states through a whole run, and the standing that each parameter ends with."""

from unittest.mock import Mock

import numpy as np
import pytest

from soifit.fitting import engine
from soifit.fitting.outcome import ALL_HELD
from soifit.fitting.parameters import Parameter
from soifit.fitting.problem import State
from soifit.fitting.selection import Selection
from soifit.fitting.solver import ROUGH, Solver
from soifit.support.errors import InputError
from tests.fitting.support import Curve, X, engine_of, line, linearisation, near, plain, recipe_of, ripple

TRUTH = {"A": 0.3, "B": -0.7}


def standing(outcome, name):
    found = outcome.estimates[name]
    return found.status, found.note, found.adjusted


def test_each_stage_fits_its_own_parameters_in_its_window_and_the_global_fit_all():
    problem, said = Curve(parameters=plain("ABC")), []
    problem.y[90] += 1
    recipe = recipe_of({"fit": ["A"], "window": "x < 0.2"}, {"fit": ["B"]}, window="x < 0.97")
    outcome = engine_of(problem, recipe).run(said.append)
    assert said == ["Stage 1, s1", "Stage 2, s2", "Global fit and uncertainty"]
    assert [(s.parameters, s.points) for s in outcome.stages] == [(["A"], 20), (["B"], 97), (["A", "B"], 96)]
    first, early = outcome.stages[0], problem.y[:20]
    assert (first.rms_before, first.rms_after) == near((np.sqrt(np.mean(early**2)), early.std()), 0.01)
    assert np.flatnonzero(~outcome.used).tolist() == [90, 97, 98, 99]
    assert outcome.errors == near(-ripple()[outcome.used], 0.1)
    assert outcome.values == near(TRUTH | {"C": 0}, 1e-3) and outcome.converged
    assert standing(outcome, "A") == ("fitted", "", True)
    assert standing(outcome, "C") == ("fixed", "no stage fits it", False)


def test_the_hooks_get_the_held_values_and_the_start_that_the_recipe_overrules():
    seen = []
    problem = Curve(
        parameters=plain("ABCDEF"),
        start_values=lambda held, chosen: seen.append((held, chosen.size)) or dict.fromkeys("ABCDE", 0.5),
        adopt=lambda values: seen.append(dict(values)),
    )
    problem.set_state("D", State.ASSUMED, "guessed")
    problem.set_state("E", State.REDUNDANT, "twin")
    recipe = recipe_of(start={"B": -1.0}, hold={"C": 2.0}, window="x < 0.5")
    engine_of(problem, recipe).run()
    assert seen == [({"C": 2, "D": 0, "E": 0}, 50), {"A": 0.5, "B": -1, "C": 2, "D": 0, "E": 0, "F": 0}]


@pytest.mark.parametrize(
    ("state", "usual", "freed"),
    [
        (State.UNIDENTIFIABLE, ("undetermined", "why", True), ("undetermined", "why", True)),
        (State.INAPPLICABLE, ("undetermined", "why", False), ("fitted", "", True)),
        (State.ASSUMED, ("undetermined", "why", False), ("fitted", "", True)),
        (State.REDUNDANT, ("undetermined", "why", False), ("undetermined", "why", True)),
        (State.KNOWN, ("fixed", "why", False), ("fitted", "", True)),
    ],
)
def test_the_standing_of_each_state_with_and_without_free(state, usual, freed):
    problem = Curve(parameters=plain("AB", default=-0.69))
    problem.set_state("B", state, "why")
    recipe = recipe_of({"fit": ["A"]}, {"fit": ["B"]})
    outcome = engine_of(problem, recipe).run()
    assert standing(outcome, "B") == usual
    assert outcome.values["B"] == near(-0.69 if state.is_held else -0.7, 1e-4)
    assert outcome.stages[1].skipped == (
        "why" if state == State.INAPPLICABLE else ALL_HELD if state.is_held else ""
    )
    assert standing(engine_of(problem, recipe_of({"fit": ["A"]}), free=("B",)).run(), "B") == freed


def test_a_guess_widens_the_intervals_of_the_others_unless_the_user_holds_it():
    problem = Curve(parameters=[*plain("A"), *plain("B", default=-0.7, prior_sigma=0.1)])
    problem.set_state("B", State.ASSUMED, "guessed")
    outcome, held = engine_of(problem).run(), engine_of(problem, fix={"B": None}).run()
    assert (outcome.estimates["A"].stderr, held.estimates["A"].stderr) == near((0.05, 0.0005 / 0.99), 1e-4)
    assert outcome.correlations == [("A", "B", near(-1, 1e-3))]
    assert standing(held, "B") == ("fixed", "held by --fix", False)


@pytest.mark.parametrize(
    ("column", "step", "reason"),
    [
        ("temp", 0.4, "the data has one temperature"),
        ("temp", 0.6, ""),
        ("vds", 0.004, "the data has one drain bias"),
        ("vds", 0.006, ""),
        ("nf", 0.0, "the data has one value of nf"),
        ("l", 1e-8, ""),
    ],
)
def test_a_stage_needs_several_settings_and_the_terms_of_its_family_share_its_fate(column, step, reason):
    parameters = [*plain("A"), *plain("B", family="F"), *plain("C", family="F", kind="term")]
    problem, said = Curve(y=ripple(), parameters=parameters), []
    problem.points[column] = np.where(X > 0.9, 50.0, step * (X > 0.5))
    stages = {"fit": ["A"]}, {"fit": ["B"], "needs": [column]}, {"select": ["C"]}
    outcome = engine_of(problem, recipe_of(*stages, window="x < 0.9")).run(said.append)
    assert said[1] == "Stage 2, s2" + (reason and f": skipped, {reason}")
    assert (outcome.stages[1].skipped, outcome.stages[1].points) == (reason, 0 if reason else 90)
    assert standing(outcome, "B") == (("undetermined", reason, False) if reason else ("fitted", "", True))
    idle = ("undetermined", reason) if reason else ("fixed", "not fitted, since that gains nothing")
    assert standing(outcome, "C")[:2] == idle


@pytest.mark.parametrize(("free", "later", "skipped"), [(("B",), "A", "B"), ((), "B", "B"), ((), "B", "D")])
def test_a_family_lives_if_its_leading_parameter_is_fitted_after_all(free, later, skipped):
    parameters = [*plain("A"), *plain("B", family="F"), *plain("CD", family="F", kind="term")]
    problem = Curve(lambda x, A, B, C, D: A + B * x + C * x**2, X**2 + ripple(), parameters)
    stages = {"fit": [skipped], "needs": ["specimen"]}, {"fit": ["A", later]}, {"select": ["C"]}
    outcome = engine_of(problem, recipe_of(*stages), free=free).run()
    assert outcome.values["C"] == near(1, 0.01) and outcome.stages[2].parameters == ["C"]


@pytest.mark.parametrize(
    ("names", "points", "skipped"), [("AB", 3, 1), ("AB", 4, 0), ("ABCD", 4, 1), ("ABCD", 5, 0)]
)
def test_a_stage_with_too_few_points_leaves_its_parameters_to_the_global_fit(names, points, skipped):
    recipe = recipe_of({"fit": ["*"], "window": f"x < {points / 100}"})
    outcome = engine_of(Curve(parameters=plain(names)), recipe).run()
    assert outcome.stages[0].skipped == (
        f"its window, x < {points / 100}, holds {points} usable points" if skipped else ""
    )
    assert outcome.values["B"] == near(-0.7, 1e-4)


@pytest.mark.parametrize(
    ("recipe", "options", "words"),
    [
        (recipe_of(window="x < 0.03"), {}, "leaves 3 of 100 usable points"),
        (recipe_of(window="z < 1"), {}, "test: window: "),
        (recipe_of({"fit": ["A"], "needs": ["curv"]}), {}, "stage no. 1: needs: .* Did you mean 'curve'"),
        (recipe_of({"fit": ["A"]}), {"profile": ("B",)}, "B was not fitted .no stage fits it.. Add --free B"),
    ],
)
def test_a_recipe_that_does_not_suit_the_data_is_refused(recipe, options, words):
    with pytest.raises(InputError, match=words):
        engine_of(Curve(), recipe, **options).run()


def test_a_stage_fits_only_the_leading_parameter_of_a_family():
    outcome = engine_of(Curve(parameters=plain("AB", family="F")), recipe_of({"fit": ["F"]})).run()
    assert outcome.stages[-1].parameters == ["A"]


def test_a_fit_from_another_card_moves_exactly_what_that_one_moved():
    adopted = []
    problem = Curve(parameters=plain("ABCD", default=0.1), adopt=lambda values: adopted.append(dict(values)))
    problem.set_state("C", State.KNOWN, "given")
    outcome = engine_of(problem).run_from({"A": 0.0, "B": -0.7, "C": 5.0, "D": 0.7, "Z": 1.0}, list("ACDZ"))
    assert adopted == [{"A": 0, "B": -0.7, "C": 0.1, "D": 0.7}]
    assert outcome.values == near(TRUTH | {"C": 0.1, "D": 0.7}, 1e-5)
    assert [stage.parameters for stage in outcome.stages] == [["A"]]


def two_minima(depth, **hooks):
    """The minimum at A = 1 is better than that at A = -1 by about ``depth`` in chi-square."""
    rows = np.array([np.ones(100), np.resize([1.0, -1.0], 100)])
    tilt = 0.005 * np.sqrt(depth / 100) / 2

    def model(x, A, B):
        return 0.1 * (A**2 - 1) * rows[0] + tilt * (A - 1) * rows[1]

    return Curve(model, ripple(), plain("AB", default=-1.0, prior_sigma=3.0), **hooks)


@pytest.mark.parametrize(
    ("depth", "jumps", "end"),
    [
        (7.0, [{"A": 0.0}, {"A": 1.01}], 1),
        (3.0, [{"A": 1.01}], -1),
        (7.0, [{"A": 1.01, "B": 0.0}], -1),
        (7.0, [{"A": -1.1}], -1),
    ],
)
def test_a_restart_is_taken_if_it_is_clearly_better_and_moves_nothing_held(depth, jumps, end):
    problem = two_minima(depth, restarts=lambda _: jumps)
    assert engine_of(problem, fix={"B": None}).run().values["A"] == near(end, 0.01)
    assert engine_of(problem).run_from({}, ["A"]).values["A"] == near(-1, 0.01)


def test_a_stage_that_spoils_the_rest_of_the_data_is_undone():
    def model(x, A):
        return np.where(x < 0.1, 0.01 * (A - 3), 0.02 - 0.02 * np.exp(-(A**2)))

    problem = Curve(model, ripple(0.001), plain("A", prior_sigma=20.0))
    outcome = engine_of(problem, recipe_of({"fit": ["A"], "window": "x < 0.1"})).run()
    assert outcome.stages[0].rms_after < 0.01 and abs(outcome.values["A"]) < 0.5


def test_an_exponent_is_chosen_after_its_term_and_a_term_that_is_replaced_goes_back_to_its_default():
    parameters = [*plain("ABC"), Parameter("N", "", "", 2.0, requires="C")]
    problem = Curve(lambda x, A, B, C, N: A + B * x + C * x**N, 0.5 * X**3 + ripple(0.001), parameters)
    outcome = engine_of(problem, recipe_of({"fit": ["A"], "select": ["B"]}, {"select": ["C", "N"]})).run()
    assert [stage.parameters for stage in outcome.stages] == [["A", "B"], ["C", "N"], ["A", "C", "N"]]
    assert outcome.values == near({"A": 0, "B": 0, "C": 0.5, "N": 3}, 1e-3, 1e-4) and outcome.values["B"] == 0


@pytest.mark.parametrize(("rise", "reset"), [(8.0, True), (10.0, False)])
def test_an_undetermined_value_goes_back_to_its_default_unless_the_data_objects(rise, reset):
    truth = np.sqrt(rise)  # the data narrows C to one prior sigma
    problem = Curve(lambda x, A, C: A + 0.0005 * C * np.resize([1, -1], x.size), None, plain("AC"))
    problem.y = problem.function(X, 0.3, truth) + ripple()
    outcome = engine_of(problem).run()
    assert standing(outcome, "C") == ("undetermined", "it has no visible effect on this data", False)
    assert outcome.values["C"] == near(0 if reset else truth, 0.2)


@pytest.mark.parametrize(("share", "reset"), [(0.0015, True), (0.003, False)])
def test_where_the_error_is_the_models_a_small_rise_already_keeps_the_value(share, reset):
    problem = Curve(lambda x, C: 0.0005 * C * np.resize([1, -1], x.size), None, plain("C"))
    problem.y = problem.function(X, 10 * np.sqrt(share)) + 0.005
    assert (engine_of(problem).run().values["C"] == 0) == reset


def test_if_not_all_can_go_back_the_weakest_does():
    problem = Curve(lambda x, C, D: 0.0005 * C * np.resize([1, -1], x.size), None, plain("CD"))
    problem.y = problem.function(X, 5, 0) + ripple()
    assert engine_of(problem, recipe_of(start={"D": 2.0})).run().values == near({"C": 5, "D": 0}, 0.2)


@pytest.mark.parametrize(
    ("high", "status"), [(0.3 + 0.03 * 0.0005, "at-bound"), (0.3 + 0.08 * 0.0005, "fitted")]
)
def test_a_value_within_a_twentieth_of_its_error_from_a_bound_is_on_it(high, status):
    problem = Curve(
        lambda x, A: line(x, A, -0.7), parameters=plain("A", high=high, prior_sigma=0.002, default=0.299)
    )
    assert engine_of(problem).run().estimates["A"].status == status


@pytest.mark.parametrize(("error", "status"), [(0.15, "fitted"), (0.3, "fitted"), (0.4, "undetermined")])
def test_the_error_in_a_long_bent_valley_reaches_the_far_end_of_the_profile(error, status):
    problem = Curve(lambda x, A: 0.0005 / error * np.expm1(A - 1) + 0 * x, ripple(), plain("A", default=1.0))
    found = engine_of(problem).run().estimates["A"]
    assert found.adjusted == (status == "fitted")
    expected = error if error < 0.25 else -np.log(1 - 1.96 * error) / 1.96
    assert (found.status, found.stderr) == (status, near(expected, 0.03) if status == "fitted" else None)


def test_a_profiled_interval_says_so():
    found = engine_of(Curve(), profile=("B",)).run().estimates["B"]
    assert found.note == "interval by profile likelihood"
    assert np.array(found.interval) + 0.7 == near(1.96 * found.stderr * np.array([-1, 1]), 0.04)


def test_an_outlier_comes_back_when_a_later_stage_explains_it():
    problem = Curve(lambda x, A, B, C: A + B * x + C * (0.2 * x**2 + (x == X[55])), None, plain("ABC"))
    problem.y = problem.function(X, 0.3, -0.7, 1.0) + ripple()
    outcome = engine_of(problem, recipe_of({"fit": ["A"], "select": ["B"]}, {"fit": ["B", "C"]})).run()
    assert [stage.points for stage in outcome.stages] == [99, 99, 100] and not outcome.outliers.any()


@pytest.mark.parametrize(("slope", "rounds"), [(0.0, 2), (0.7, 3)])
def test_the_choice_of_terms_ends_as_soon_as_it_has_settled(monkeypatch, slope, rounds):
    made = []
    monkeypatch.setattr(engine, "Selection", lambda *given: made.append(1) or Selection(*given))
    engine_of(Curve(y=0.3 + slope * X + ripple()), recipe_of({"fit": ["A"], "select": ["B"]})).run()
    assert len(made) == rounds


@pytest.mark.parametrize(("share", "settled"), [(0.19, True), (0.21, False)])
def test_a_choice_has_settled_when_the_next_step_changes_little(share, settled):
    linear = linearisation(np.eye(2), [0.0, 2.0])
    assert engine.Engine._settled(linear, {"A": np.sqrt(4 * share)}) == settled


@pytest.mark.parametrize(("choices", "rounds"), [("BCBCBCBCBC", 3), ("BCDEFGHIJK", 8)])
def test_a_choice_of_terms_that_cycles_or_wanders_is_ended(monkeypatch, choices, rounds):
    best = Mock(side_effect=[([name], {}) for name in choices] + [([], {})] * 9)
    monkeypatch.setattr(engine, "Selection", lambda *_: Mock(best=best, rivals=list))
    counts, recipe = [], recipe_of({"fit": ["A"], "select": ["*"]})
    engine_of(Curve(parameters=plain("ABCDEFGHIJK")), recipe).run(lambda _: counts.append(best.call_count))
    assert counts[0] == rounds


@pytest.fixture
def fits(monkeypatch):
    """The start values and the tolerance of each fit."""
    started, fit = [], Solver.fit

    def noted(solver, values, names, tolerance, **options):
        started.append((dict(values), tolerance))
        return fit(solver, values, names, tolerance, **options)

    monkeypatch.setattr(Solver, "fit", noted)
    return started


def test_no_fit_is_spent_on_a_hopeless_restart(fits):
    engine_of(two_minima(7.0, restarts=lambda _: [{"A": -1.1}]), fix={"B": None}).run()
    assert len(fits) == 4


@pytest.mark.parametrize(("rise", "tried"), [(16.0, 1), (20.0, 0)])
def test_no_fine_fit_is_spent_on_a_default_that_the_data_clearly_rejects(fits, rise, tried):
    problem = Curve(lambda x, A, C: A + 0.0005 * C * np.resize([1, -1], x.size), None, plain("AC"))
    problem.y = problem.function(X, 0.3, np.sqrt(rise)) + ripple()
    engine_of(problem).run()
    assert sum(values["C"] == 0 and tolerance < ROUGH for values, tolerance in fits) == tried


def test_the_last_fit_ends_within_a_twentieth_of_a_standard_error(fits):
    outcome = engine_of(Curve(y=0.01 * np.sin(25 * X))).run()
    assert 0.04 < np.sqrt(fits[-1][1] * X.size / outcome.autocorrelation_length) < 0.05


def test_a_stages_rms_stays_finite_where_the_model_runs_away():
    problem = Curve(lambda x, A, B: np.where(x == 0, -1e9, line(x, A, B)))
    assert engine_of(problem).run().stages[0].rms_before == near(1e5)


@pytest.mark.parametrize("side", [1, -1])
def test_a_valley_that_is_open_to_either_side_sends_its_parameter_back_to_the_default(side):
    problem = Curve(
        lambda x, A, B: B * (x - 0.5) + 0.0005 / 0.4 * np.expm1(side * A), ripple(), plain("AB", default=0.1)
    )
    outcome = engine_of(problem).run()
    assert (outcome.values["A"], outcome.estimates["A"].adjusted, outcome.estimates["B"].adjusted) == (
        0.1,
        False,
        True,
    )


@pytest.mark.parametrize(("search", "end"), [([], -1), (["A", "B"], 1)])
def test_a_stage_searches_for_the_start_of_those_that_it_fits(search, end):
    recipe = recipe_of({"fit": ["A"], "search": search}, bounds={"A": (-3, 3), "B": (-3, 3)})
    values, (record,) = engine_of(two_minima(50.0), recipe).run_stages()
    assert (values, record.parameters) == (near({"A": end, "B": -1}, 0.01), ["A"])


def test_a_costly_model_has_no_profile_followed_unasked():
    problem = Curve(lambda x, A: 0.0005 / 0.3 * np.expm1(A) + 0 * x, ripple(), plain("A"), is_costly=True)
    assert engine_of(problem).run().estimates["A"].stderr == near(0.3, 0.03)
