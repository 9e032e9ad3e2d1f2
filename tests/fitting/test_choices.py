"""Parameters, their states, recipes, and how the user's options settle against them."""

import math

import pytest

from soifit.fitting.parameters import Parameter
from soifit.fitting.problem import State
from soifit.fitting.recipe import Limits, Residuals, Stage, load_recipe
from soifit.support.errors import InputError
from tests.fitting.support import Curve, choices_of, near, recipe_of


@pytest.mark.parametrize(
    ("declared", "bounds"),
    [
        ({}, (-60, 60)),
        ({"default": 4, "prior_sigma": 2}, (-58, 62)),
        ({"low": -1, "high": 3, "prior_sigma": 2}, (-0.5, 1.5)),
        ({"low": 5}, (5, 65)),
        ({"high": -5}, (-65, -5)),
        ({"log": True, "default": math.e**4, "prior_sigma": 2, "low": 0}, (-28, 32)),
        ({"log": True, "default": 1, "prior_sigma": 0.5, "low": 1 / math.e}, (-2, 60)),
        ({"knee": 1e-3, "prior_sigma": 3}, (-20, 20)),
    ],
)
def test_the_solver_gets_finite_bounds(declared, bounds):
    assert Parameter("P", "", "", **declared).variable_bounds() == near(bounds)


def test_the_variable_counts_prior_sigmas_and_never_overflows():
    log, knee = Parameter("P", "", "", prior_sigma=2, log=True), Parameter("P", "", "", knee=3.0)
    assert (log.variable(math.e), knee.variable(-3 * math.sinh(2))) == near((0.5, -2))
    assert knee.value(-2) == near(-3 * math.sinh(2))
    assert all(map(math.isfinite, [log.variable(0), log.value(1e9), knee.value(1e9), knee.value(-1e9)]))


def test_the_stronger_state_wins_in_either_order():
    order = [
        State[name] for name in ("FREE", "UNIDENTIFIABLE", "INAPPLICABLE", "ASSUMED", "REDUNDANT", "KNOWN")
    ]
    assert [state.is_held for state in order] == [False, False, True, True, True, True]
    for place, strong in enumerate(order):
        for weak in order[:place]:
            problem = Curve()
            problem.set_state("A", weak, "weak")
            problem.set_state("AB", strong, "strong")
            problem.set_state("B", weak, "weak")
            assert (problem.reasons(strong), problem.reasons(weak)) == (dict.fromkeys("AB", "strong"), {})
            assert (problem.state("A"), problem.state("C")) == (strong, State.FREE)


@pytest.fixture
def problem():
    made = Curve(
        parameters=[
            Parameter("U", "", "", 1.0, family="MU", low=-2, high=3),
            Parameter("LU", "", "", 0.5, family="MU", kind="term"),
            Parameter("K1", "", "", 1.0, log=True),
            Parameter("K2", "", ""),
            Parameter("TOX", "", "", kind="process"),
        ],
        derived={name: Parameter(name, "", "") for name in ("D", "E")},
        absent={"GONE", "E"},
    )
    made.set_state(["K2"], State.KNOWN, "given")
    return made


def test_names_families_and_wildcards(problem):
    expand = choices_of(problem).expand
    assert expand(["mu", "k?", "K1", "GONE"], "here") == ["U", "LU", "K1", "K2"]
    assert expand(["MU", "K?", "E"], "here", leading=True) == ["U", "K1", "K2"]


def test_a_held_family_has_its_value_in_the_leading_parameter_and_no_terms(problem):
    choices = choices_of(problem, recipe_of(hold={"MU": 3.0}, start={"MU": -2.0}), profile=("MU",))
    assert (choices.values, choices.start, choices.profiled) == ({"U": 3, "LU": 0.5}, {"U": -2}, ["U"])
    assert choices.held == {"K2": "given", "U": "held by the recipe", "LU": "held by the recipe"}


def test_the_user_overrules_the_recipe_and_the_block(problem):
    recipe = recipe_of(hold={"MU": 3.0, "K1": 2.0})
    choices = choices_of(problem, recipe, fix={"K1": 0.5, "TOX": None}, free=("MU", "K2"))
    assert choices.held == {"LU": "held by the recipe", "K1": "held by --fix", "TOX": "held by --fix"}
    assert (choices.values, choices.freed) == ({"U": 3, "LU": 0.5, "K1": 0.5}, ["U", "K2"])
    assert set(choices_of(problem, fix={"MU": None}).held) == {"K2", "U", "LU"}


def test_bounds_apply_to_the_leading_parameter_and_pull_its_default_inside(problem):
    choices_of(problem, recipe_of(bounds={"MU": (2, 5), "K1": (0.1, 0.5), "K2": (-1, 1)}))
    found = [(p.low, p.default, p.high) for p in problem.parameters.values()]
    assert found[:4] == [(2, 2, 5), (-math.inf, 0.5, math.inf), (0.1, 0.5, 0.5), (-1, 0, 1)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"free": ("TOX",)}, "process value"),
        ({"free": ("U",), "fix": {"MU": None}}, "U is named by both"),
        ({"fix": {"U": 3.1}}, "outside its bounds, -2 to 3"),
        ({"fix": {"U": -2.1}}, "outside its bounds"),
        ({"fix": {"K1": 0.0}}, "outside its bounds"),
        ({"free": ("D",)}, "D follows from other parameters"),
        ({"fix": {"E": None}}, "E follows from other parameters"),
        ({"profile": ("MUU",)}, "--profile: there is no parameter 'MUU'. Did you mean 'MU'"),
    ],
)
def test_an_option_that_cannot_be_met_is_refused(problem, options, words):
    with pytest.raises(InputError, match=words):
        choices_of(problem, **options)


STAGE = '[[stage]]\nname = "a"\nfit = ["A"]\n'


def test_a_users_recipe_takes_from_the_shipped_one_the_limits_that_it_omits(tmp_path):
    path, shipped = tmp_path / "mine.toml", load_recipe("gidl")[0]
    path.write_text(f'format = 1\nblock = "gidl"\n{STAGE}[quality]\nrms = 0.007\n[bounds]\nA = [0, 1]\n')
    recipe, found = load_recipe(path)
    assert (found, recipe.stage, recipe.residuals) == (path, (Stage(name="a", fit=["A"]),), shipped.residuals)
    assert recipe.quality.model_dump() == shipped.quality.model_dump() | {"rms": 0.007}
    assert recipe.bounds == shipped.bounds | {"A": (0, 1)}


def test_the_defaults_and_extremes_of_the_limits():
    assert Residuals().model_dump() == {"robust_above": 0.03, "resolution": 1e-4, "accuracy": 0.0}
    assert Limits(rms=0.1, max=0.2).model_dump() == {
        "rms": 0.1,
        "max": 0.2,
        "min_points": 10,
        "outlier_share": 0.05,
    }
    assert [Limits(rms=1, max=1, min_points=1, outlier_share=n).outlier_share for n in (0, 1)] == [0, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f'block = "gidll"\n{STAGE}', "Did you mean 'gidl'"),
        (f"block = 3\n{STAGE}", "block"),
        (f'block = "gidl"\nquality = 3\n{STAGE}', "quality"),
        ('block = "gidl"\nstage = []', "stage"),
        ('block = "gidl"\n[[stage]]\nname = "a"', "names no parameter"),
        (f'block = "gidl"\n{STAGE}window = "vgs >"', "window"),
        (f'block = "gidl"\n{STAGE}[bounds]\nA = [1, 1]', "leaves no room"),
        *(
            (f'block = "gidl"\n{STAGE}[quality]\n{key} = {value}', key)
            for key, value in [("rms", 0), ("max", 0), ("min_points", 0), ("outlier_share", 1.1)]
        ),
        (f'block = "gidl"\n{STAGE}[residuals]\nresolution = 0', "resolution"),
    ],
)
def test_a_bad_recipe_is_refused(tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(f"format = 1\n{text}\n")
    with pytest.raises(InputError, match=f"mine.toml.*{words}"):
        load_recipe(tmp_path / "mine.toml")
