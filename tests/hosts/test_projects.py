"""What `soifit run` redoes, keeps and obeys, on a project that is fitted in a moment."""

import json
import shutil
import tomllib
from functools import partial
from importlib import import_module
from types import SimpleNamespace

import pandas as pd
import pytest

import soifit
from soifit.projects.outcome import RunFindings
from soifit.projects.project import project_text
from tests.hosts.support import (
    IONIZATION,
    bulk_currents,
    bulk_models,
    error_of,
    loading,
    measured,
    output_rows,
    pdf_words,
)
from tests.writing.faults import assert_old_or_new, computed_once, content

PROJECT = """format = 1
host = "host.lib"
{}
[[device]]
model = "pfet"
data = ["p.csv"]

[[device]]
model = "nfet"
data = ["n.csv"]
"""
WITHOUT_HOST = """format = 1

[[device]]
model = "nfet"
data = ["bjt-ii"]
skip = ["gidl"]

[[device]]
model = "fin"
data = ["gidl"]
"""
NFET, PFET = "nfet/body-currents", "pfet/body-currents"


def true_currents(polarity, **values):
    return bulk_currents(bulk_models(**IONIZATION | values), f"{polarity}fet", output_rows(polarity=polarity))


def run(folder, project="project.toml", output="out"):
    return soifit.run(folder / project, output=folder / output, workers=1, report=False)


@pytest.fixture(scope="module")
def first_run(ngspice, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project") / "mine"
    folder.mkdir()
    (folder / "host.lib").write_text(bulk_models())
    (folder / "project.toml").write_text(PROJECT.format(""))
    for polarity in "np":
        measured(true_currents(polarity)).to_csv(folder / f"{polarity}.csv", index=False)
    assert run(folder).passed
    return folder, shutil.copytree(folder, folder.with_name("kept"))


@pytest.fixture
def folder(first_run):
    """The project with its result, as the first run left them."""
    folder, kept = first_run
    shutil.rmtree(folder, ignore_errors=True)
    return shutil.copytree(kept, folder)


def test_new_data_of_p_refits_only_p(folder):
    before, true = content(folder / "out" / "nfet"), true_currents("p", alpha1=6.0)
    measured(true).to_csv(folder / "p.csv", index=False)
    again = run(folder)
    assert again.reused == (NFET,) and content(folder / "out" / "nfet") == before
    for model, table in (("pfet", true), ("nfet", true_currents("n"))):
        assert error_of("ib", bulk_currents(loading(again.model), model, table), table) < 0.01


def test_the_json_of_a_run_is_short(folder, cli):
    done = cli("run", folder / "project.toml", "-o", folder / "out", "-j", 1, "--no-report", "--json")
    found = json.loads(done.stdout)
    assert found["verdict"] == "PASSED" and found["cards"][NFET]["parameters"] and len(done.stdout) < 10_000


def test_a_card_of_a_run_is_simulated_and_compared_with_the_runs_model(folder):
    assert soifit.simulate(folder / "out" / NFET, folder / "n.csv").rms < 0.02
    data = pd.read_csv(folder / "n.csv")
    host = {"host": folder / "host.lib", "model": "nfet", "start": folder / "out" / NFET}
    fewer = soifit.extract("body-currents", data[data["vd"] < data["vd"].max()], **host)
    curves = soifit.compare(fewer, folder / "out" / NFET).table.set_index("quantity").loc["curves"]
    assert curves["verdict"] == "no change seen"


def test_a_project_is_written_as_it_is_read():
    device = {"data": ["a\x7f"], "fix": {"my recipe": {"A.B": 1e-9, "\U0001d6fc": "2n"}}}
    assert tomllib.loads(project_text({"device": [device]})) == {"device": [device]}


def test_a_change_of_the_host_refits_all(folder):
    (folder / "host.lib").write_text(bulk_models(k1=0.501))
    assert run(folder).reused == ()


def test_the_result_folder_alone_repeats_the_run(folder, tmp_path):
    shutil.move(folder / "out", tmp_path / "out")
    shutil.rmtree(folder)
    again = run(tmp_path, "out/inputs/project.toml", "again")
    for polarity in "np":
        first, second = (
            bulk_currents(loading(path), f"{polarity}fet", output_rows(polarity=polarity))
            for path in (tmp_path / "out" / "model.lib", again.model)
        )
        assert error_of("ib", second, first) < 1e-5


def test_a_model_file_that_was_edited_is_not_replaced(folder):
    edited = folder / "out" / "model.lib"
    edited.write_text(text := edited.read_text() + "* mine\n")
    with pytest.raises(soifit.InputError, match=r"model\.lib"):
        run(folder)
    assert edited.read_text() == text


@pytest.mark.parametrize("recipe", ["body-currents", "impact-ionization"])
def test_the_project_and_a_device_both_fix_parameters(folder, recipe):
    project = PROJECT.format(f"fix.{recipe}.BETA0 = 18.5") + f"fix.{recipe}.ALPHA0 = 1e-9\n"
    (folder / "project.toml").write_text(project)
    parameters = run(folder).cards[NFET].parameters
    assert (parameters["BETA0"].value, parameters["ALPHA0"].value) == (18.5, 1e-9)


def test_a_single_recipe_runs_in_place_of_the_joint_fit(folder):
    (folder / "project.toml").write_text(
        PROJECT.format("") + 'recipes = ["impact-ionization"]\nskip = ["body-currents"]\n'
    )
    assert set(run(folder).cards) == {"nfet/impact-ionization", PFET}


def test_a_fault_leaves_the_old_result_or_the_new(folder, monkeypatch, tmp_path):
    output = shutil.copytree(folder / "out", tmp_path / "out")
    one_device = 'format = 1\nhost = "host.lib"\n[[device]]\nmodel = "nfet"\ndata = ["n.csv"]\n'
    (folder / "project.toml").write_text(one_device)
    for name in ("_job", "_steps", "assemble"):
        computed_once(monkeypatch, import_module("soifit.api.run"), name)
    files = SimpleNamespace(make=partial(RunFindings.files, report=False))
    computed_once(monkeypatch, files, "make")
    monkeypatch.setattr(RunFindings, "files", lambda *given, report: files.make(*given))
    assert_old_or_new(output, lambda: run(folder, output=output), "run.json")


def test_without_a_host_the_cards_share_one_report(examples, tmp_path, program):
    for name in ("bjt-ii", "gidl"):
        shutil.copytree(examples / name, tmp_path / name)
    (tmp_path / "project.toml").write_text(WITHOUT_HOST)
    found = soifit.run(tmp_path / "project.toml", output=tmp_path / "out", workers=1)
    assert found.passed and found.model is None and not (tmp_path / "out" / "model.lib").exists()
    card = found.cards["nfet/bjt-ii"]
    assert card.parameters["VBCI"].value == pytest.approx(0.78, abs=0.01)
    words = pdf_words(tmp_path / "out" / "report.pdf", program)
    assert "fin/gidl" in found.cards and all(one in words for one in ("VBCI", "BGIDL", "rbody", "not fitted"))
