"""The virtual bench with the transistors of a model file, against plain ngspice decks."""

import signal
import tomllib

import numpy as np
import pandas as pd
import pytest

import soifit
from benchmarks.synthetic import process_decks as decks
from benchmarks.synthetic.process import Process
from soifit.bench.virtual.spice_device import SpiceDevice
from soifit.cards.netlist import statements
from soifit.simulators.process import Program
from soifit.support.settings import toml_value
from tests.hosts.support import bulk_models, loading

CHIP = {"file": "true.lib", "n": "nfet", "p": "pfet"}
SIZE = {"w": 20e-6, "l": 250e-9}
SWEEP = {"along": "vg", "vg": [-1.0, 0.3, 0.7], "vd": 1.5, "vb": [-0.3, 0.5]}
FLOATING = {"along": "vd", "vd": [0.0, 0.4, 0.8, 1.2, 1.6], "vg": 0.7}
PULSES = {"vdd": 0.8, "vg_on": 0.7, "vg_off": 0.0, "t_edge": 1e-8, "points_per_decade": 4, "averages": 4}
RECORD = {"pulsed": {**PULSES, "t_off": [1e-3], "t_stop": 0.05}}
WRAPPERS = "".join(
    f".subckt {name} {pins} w=1u l=1u\nm1 {pins} nfet w={{w}} l={{l}}\n.ends\n"
    for name, pins in (("fb", "d g s e"), ("bc", "d g s e b"))
)


def sweeps(sweep=SWEEP):
    return {"dc": {"measure": ["id"], "noise_readings": 2, "nplc": 10, "sweep": [sweep]}}


def write(path, content):
    path.write_text("".join(f"{key} = {toml_value(value)}\n" for key, value in content.items()))
    return path


@pytest.fixture
def library(program, examples, tmp_path):
    program("ngspice")
    path = tmp_path / "true.lib"
    path.write_text((examples / "process" / "true.lib").read_text() + WRAPPERS)
    return path


@pytest.fixture
def started(monkeypatch):
    """The processes of the simulators."""
    found, start = [], Program.__init__

    def noted(self, *arguments):
        start(self, *arguments)
        found.append(self._process)

    monkeypatch.setattr(Program, "__init__", noted)
    return found


@pytest.fixture
def words(library, examples, tmp_path):
    """Writes a plan and a bench file, and gives the command that runs them."""

    def command(table, kinds="n", *, temp=25, device=(), virtual=(), **chip):
        bench = tomllib.loads((examples / "process" / "bench.toml").read_text())
        bench["dc_terminals"]["body2"] = {"instrument": "analyser", "channel": 4}
        bench["limits"]["body2"] = bench["limits"]["body"]
        bench["virtual"] = {"chip": CHIP | chip, **dict(virtual)}
        devices = [{"name": kind, "type": kind, **SIZE, **dict(device)} for kind in kinds]
        plan = write(tmp_path / "plan.toml", {"temperatures": [temp], "device": devices, **table})
        bench = write(tmp_path / "bench.toml", bench)
        return "acquire", plan, "--bench", bench, "--virtual", "-o", tmp_path / "out.csv"

    return command


@pytest.fixture
def measure(words):
    def rows(*arguments, **options):
        _, plan, _, bench, *_, output = words(*arguments, **options)
        soifit.acquire(plan, bench=bench, virtual=True, output=output)
        return pd.read_csv(output, comment="#").assign(**SIZE, temp=options.get("temp", 25))

    return rows


def assert_currents(found, true, names=("id", "ig", "ib")):
    np.testing.assert_allclose(found[list(names)], true[list(names)], rtol=2e-4, atol=1e-13)


def test_the_example_has_the_true_cards_of_its_process(examples):
    shipped, true = (
        {one.name: {name: entry.value for name, entry in one.values.items()} for one in statements(text)}
        for text in ((examples / "process" / "true.lib").read_text(), Process.reference().truth)
    )
    assert shipped == true and set(shipped) == {"nfet", "pfet"}


def test_sweeps_of_both_types_when_hot(measure, library, started, tmp_path):
    rows = measure(sweeps(), "np", temp=125)
    for kind in "np":
        own = rows[rows["type"] == kind]
        assert len(own) == 6
        assert_currents(own, decks.currents(loading(library), f"{kind}fet", own))
    source = soifit.read(tmp_path / "out.csv").header["source"]
    assert source.startswith("simulated") and "nfet and pfet of true.lib" in source
    assert [process.poll() is not None for process in started] == [True, True]


@pytest.mark.parametrize("model", ["nfet", "bc"])
def test_a_floating_body_at_dc(measure, library, model):
    rows = measure(sweeps(FLOATING), n=model)
    true = decks.floating_curves(loading(library), "nfet", rows)
    np.testing.assert_allclose(rows["id"], true["id"], rtol=2e-4, atol=1e-9)


def test_a_bulk_model_in_a_section_has_its_body_on_the_substrate(measure, library):
    library.write_text(f".lib ff\n{bulk_models(u0=0.01)}.endl\n.lib tt\n{bulk_models()}.endl\n")
    rows = measure(sweeps(FLOATING), section="tt", device={"values": {"m": 2}})
    true = decks.currents(loading(library, "tt"), "nfet", rows, pins=decks.BULK_PINS)
    np.testing.assert_allclose(rows["id"], 2 * true["id"], rtol=2e-4, atol=1e-12)


def test_records_are_those_of_one_plain_transient(measure, library):
    rows = measure(RECORD, "np", n="bc")
    for kind, sign in (("n", 1), ("p", -1)):
        own = rows[rows["type"] == kind]
        bias = {"vdd": sign * 0.8, "vg_on": sign * 0.7, "t_off": 1e-3, "t_edge": 1e-8, "r_sense": 200}
        device = f"m1 d g 0 0 {kind}fet w=20u l=250n"
        steady, true = decks.pulsed_record(loading(library), device, own["t"].to_numpy(), temp=25, **bias)
        peak = np.abs(true - steady).max()
        assert peak > 0.1 * abs(steady)
        np.testing.assert_allclose(own["id_dc"], steady, rtol=5e-4, atol=0)
        np.testing.assert_allclose(own["id"], true, rtol=0, atol=0.01 * peak)


def test_a_train_builds_up_as_in_one_transient(measure, library, tmp_path):
    rows = measure({"train": {**PULSES, "t_on": 2e-5, "t_off": 2e-5, "pulses": 5}})
    true = soifit.simulate(library, tmp_path / "out.csv", model="nfet").table.rows["id_model"]
    assert np.ptp(true) > 0.03 * true.mean()
    np.testing.assert_allclose(rows["id"], true, rtol=0, atol=0.03 * np.ptp(true))


@pytest.mark.parametrize("table", [sweeps(), RECORD])
def test_a_bad_device_is_still_found(measure, table):
    rows = measure(table, "np", virtual={"bad": [{"fault": "open gate", "device": "n"}]})
    assert dict(rows["flag"].fillna("").groupby(rows["device"]).agg(set)) == {"n": {"open"}, "p": {""}}


@pytest.mark.parametrize(
    ("table", "chip", "code", "said"),
    [
        (sweeps(), {"file": "none.lib"}, 2, "none.lib: no such file"),
        (sweeps(), {"file": "plan.toml"}, 2, "has no model 'nfet'. Name a SPICE model file"),
        (sweeps(), {"n": "nch"}, 2, "has no model 'nch'. Choose from"),
        (sweeps(), {"n": ""}, 2, "`n` is missing"),
        (sweeps(), {"n": "pfet"}, 2, "model pfet: is p-type"),
        (sweeps(), {"section": "tt"}, 2, "Leave out `section`"),
        (sweeps(), {"n": "fb"}, 2, "has no body pin"),
        (RECORD, {"file": "bulk.lib"}, 2, "has no floating body"),
        (sweeps(FLOATING | {"vb1": 0.1, "vb2": 0.0}), {}, 2, "two body contacts"),
        (sweeps(), {"file": "negative.lib"}, 4, "negative.lib, model nfet: ngspice"),
    ],
)
def test_what_cannot_be_run_is_refused_before_there_is_a_file(
    cli, words, library, started, table, chip, code, said
):
    library.with_name("bulk.lib").write_text(bulk_models())
    library.with_name("negative.lib").write_text(library.read_text().replace("tox=2e-09", "tox=-2e-09"))
    command = words(table, **chip)
    done = cli(*command)
    assert done.exit_code == code and "bench.toml: virtual chip: " in done.output and said in done.output
    assert not command[-1].exists() and all(process.poll() is not None for process in started)


def test_without_ngspice(cli, words, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("SOIFIT_NGSPICE", raising=False)
    done = cli(*words(sweeps()))
    assert done.exit_code == 4 and "ngspice is not installed" in done.output


@pytest.mark.parametrize(("trouble", "code"), [("crash", 4), ("interrupt", 130)])
def test_a_stopped_run_stores_no_false_reading_and_resumes(
    cli, words, library, started, monkeypatch, trouble, code
):
    currents = SpiceDevice.currents

    def troubled(self, volts):
        if (volts["gate"], volts["body"]) == (0.3, 0.5):
            started[0].kill() if trouble == "crash" else signal.raise_signal(signal.SIGINT)
        return currents(self, volts)

    command = words(sweeps())
    with monkeypatch.context() as patch:
        patch.setattr(SpiceDevice, "currents", troubled)
        done = cli(*command)
    assert done.exit_code == code and "All outputs are off" in done.output and "4 rows" in done.output
    assert started[0].poll() is not None
    text = library.read_text()
    library.write_text(text.replace("vth0=0.4\n", "vth0=0.5\n"))
    assert "cannot be resumed" in cli(*command, "--resume").output
    library.write_text(text)
    assert cli(*command, "--resume").exit_code == 0
    rows = pd.read_csv(command[-1], comment="#").assign(**SIZE, temp=25)
    assert_currents(rows, decks.currents(loading(library), "nfet", rows))


def test_show_tells_the_sweeps_of_a_file_from_its_records(measure, tmp_path):
    brief = {"pulsed": RECORD["pulsed"] | {"t_stop": 5e-5, "averages": 1}}
    tables = {"measurements": {"a": sweeps(), "b": brief}}
    measure(tables, device={"measurements": ["a", "b"]})
    [seen] = soifit.show(tmp_path / "out.csv")
    assert seen.sweeps == {"vg": 2, "t": 1} and 0 < seen.noise["id"] < 1e-12
