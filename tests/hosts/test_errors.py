"""A bad host, recipe or project gets a message that names the cause, and nothing is written."""

from pathlib import Path

import pytest

from tests.hosts.support import IONIZATION, THRESHOLD_RECIPE, bulk_currents, bulk_models, output_rows

BAD_INPUT, BAD_EQUIPMENT = 2, 4
MODELS = bulk_models()
COMMANDS = ".control\necho hello\n.endc\n"
PROJECT = 'format = 1\nhost = "host.lib"\n{}\n[[device]]\nmodel = "nfet"\ndata = ["data.csv"]\n'
USES = {
    "extract": ("extract", "recipe.toml", "data.csv", "--host", "host.lib", "--model", "nfet"),
    "simulate": ("simulate", "host.lib", "data.csv", "--model", "nfet"),
    "run": ("run", "project.toml"),
}


@pytest.fixture(scope="module")
def data(ngspice):
    return bulk_currents(bulk_models(**IONIZATION), "nfet", output_rows()).to_csv(index=False)


@pytest.fixture
def refusal(cli, data):
    """refusal("extract", {"host.lib": text}) is the message of a command on good files, but for those."""

    def run(use, files=(), *options, code=BAD_INPUT):
        good = {"host.lib": MODELS, "data.csv": data, "recipe.toml": THRESHOLD_RECIPE}
        for name, text in (good | {"project.toml": PROJECT.format("")} | dict(files)).items():
            Path(name).write_text(text)
        done = cli(*USES[use], *options, "-o", "out.csv" if use == "simulate" else "out")
        assert done.exit_code == code and "Traceback" not in done.output, done.output
        assert not list(Path().glob("out*"))
        return " ".join(done.stderr.split())

    return run


@pytest.fixture
def stand_in(tmp_path, monkeypatch, program):
    """stand_in(script) puts a shell script in the place of ngspice."""

    def install(script):
        (tmp_path / "ngspice").write_text(f"#!{program('sh')}\n{script}\n")
        (tmp_path / "ngspice").chmod(0o755)
        monkeypatch.setenv("SOIFIT_NGSPICE", str(tmp_path / "ngspice"))

    return install


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("files", "place"),
    [
        ({"host.lib": COMMANDS + MODELS}, "host.lib, line 1"),
        (
            {"host.lib": MODELS + ".include more.inc\n", "more.inc": "\n  " + COMMANDS.upper()},
            "more.inc, line 2",
        ),
        (
            {"host.lib": MODELS + ".lib more.inc a\n", "more.inc": f".lib a\n{COMMANDS}.endl\n"},
            "more.inc, line 2",
        ),
        ({"host.lib": "*# echo hello\n" + MODELS}, "host.lib, line 1"),
    ],
)
def test_commands_are_refused_before_a_simulator_starts(refusal, stand_in, tmp_path, use, files, place):
    stand_in(f"touch '{tmp_path}/started'")
    assert f"{place}: holds simulator commands" in refusal(use, files)
    assert not (tmp_path / "started").exists()


OTHER_SIZE_NAMES = ".subckt cell d g s b wg=1u lg=1u\nm1 d g s b nfet w={wg} l={lg}\n.ends\n"
CORNERS = f".lib tt\n{MODELS}.endl\n.lib ff\n{MODELS}.endl\n"


@pytest.mark.parametrize(
    ("host", "options", "words"),
    [
        (MODELS, ("--model", "nfte"), ("no model 'nfte'", "nfet")),
        ("", (), ("host.lib", "no model 'nfet'")),
        (CORNERS, (), ("tt", "ff", "--section")),
        (CORNERS, ("--section", "ss"), ("no section 'ss'", "tt")),
        (MODELS, ("--section", "tt"), ("has no sections",)),
        (".include gone.inc\n" + MODELS, (), ("host.lib, line 1", "gone.inc", "not there")),
        (".lib tt\n.lib host.lib cards\n.endl\n", (), ("line 2", "no section 'cards'")),
        (".include host.lib\n" + MODELS, (), ("line 1", "loads itself")),
        (MODELS, ("--model", "pfet"), ("data.csv", "n-type", "pfet is p-type")),
        (MODELS, ("--timeout", "0"), ("--timeout",)),
        (MODELS + OTHER_SIZE_NAMES, ("--model", "cell"), ("host.lib", "cell", "takes no parameter")),
        (MODELS + MODELS, (), ("defines nfet again", "host.lib, line 1")),
    ],
    ids=range(12),
)
@pytest.mark.parametrize("use", ["extract", "simulate"])
def test_a_host_that_cannot_be_used(refusal, use, host, options, words):
    message = refusal(use, {"host.lib": host}, *options)
    assert all(one in message for one in words), message


def test_a_parameter_that_the_version_ignores(refusal):
    files = {"host.lib": bulk_models(version=4.5), "recipe.toml": THRESHOLD_RECIPE.replace("VTH0", "AGISL")}
    message = refusal("extract", files)
    assert "has no AGISL" in message and "would ignore it" in message


@pytest.mark.parametrize(
    ("script", "words"),
    [("exec sleep 60", "did not finish within 0.2 s"), ("exit 1", "ngspice")],
    ids=["hangs", "ends"],
)
def test_a_simulator_that_gives_no_answer(refusal, stand_in, script, words):
    stand_in(script)
    assert words in refusal("extract", {}, "--timeout", "0.2", code=BAD_EQUIPMENT)


@pytest.mark.parametrize("use", ["extract", "simulate"])
@pytest.mark.parametrize(
    ("host", "words"),
    [
        (MODELS + "vone a 0 1\nvtwo a 0 2\n", "singular matrix"),
        (bulk_models(vth0="{nowhere}"), "nowhere"),
        (bulk_models(toxe=-1e-9), "toxe"),
    ],
    ids=["no solution", "undefined", "impossible"],
)
def test_a_host_that_does_not_run_is_reported_in_the_simulators_words(refusal, use, host, words):
    message = refusal(use, {"host.lib": host}, code=BAD_EQUIPMENT)
    assert "host.lib, model nfet" in message and words in message.lower()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"VTH0"', '"VTHX"', "has no VTHX"),
        ('"VTH0"', '"VTH*"', "no name of a parameter"),
        ('"VTH0"', "", "names no parameter"),
        ('"id"', '"ix"', "currents"),
        ("vds >", "vdx >", "vdx"),
        ("> 0.01", ">", "window"),
        ("window", "windwo", "windwo"),
        ("[[host]]", "[[host]", "line 4"),
        ("[[host]]", '[[host]]\nmodels = ["bsimsoi"]', "no parameters for BSIM4"),
        ("[[host]]", "[[host]]\nparameters.VTH0.bounds = [1, 0]", "bounds"),
        ("[[host]]", "[[host]]\nparameters.VHT0.bounds = [0, 1]", "VHT0"),
        ("[[host]]", "hold.U00 = 1\n[[host]]", "U00"),
    ],
)
def test_a_bad_recipe(refusal, old, new, words):
    message = refusal("extract", {"recipe.toml": THRESHOLD_RECIPE.replace(old, new)})
    assert "recipe.toml" in message and words in message


@pytest.mark.parametrize(
    ("project", "words"),
    [
        ('format = 1\nhost = "host.lib"\n', ("project.toml", "device")),
        (PROJECT.format("").replace("format = 1", "format = 9"), ("project.toml", "format")),
        (PROJECT.format("titel = 1"), ("project.toml", "titel")),
        (PROJECT.format("title = "), ("project.toml", "line 3")),
        (PROJECT.format('recipes = ["chanel"]'), ("project.toml", "chanel", "channel")),
        (PROJECT.format('recipes = ["gone.toml"]'), ("gone.toml",)),
        (PROJECT.format('[[device]]\nmodel = "NFET"\ndata = ["data.csv"]'), ("project.toml", "same model")),
        (PROJECT.format('history.l = "long"'), ("project.toml", "history", "long")),
        (PROJECT.format("").replace("host.lib", "gone.lib"), ("gone.lib", "no such file")),
        (PROJECT.format("").replace("data.csv", "gone"), ("gone",)),
        (PROJECT.format("").replace("nfet", "pfet"), ("data.csv", "no p-type device")),
    ],
    ids=range(11),
)
def test_a_bad_project(refusal, project, words):
    message = refusal("run", {"project.toml": project})
    assert all(one in message for one in words), message


def test_a_decimal_comma_in_a_model_is_refused(refusal):
    said = refusal("simulate", {"host.lib": ".model nfet nmos level=54\n+ k1=0.5, k2=0\n+ vth0=0,6\n"})
    assert "host.lib, line 3: has vth0=0,6" in said and "decimal point" in said
