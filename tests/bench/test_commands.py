"""`soifit acquire` and `soifit check-bench` as their users meet them."""

import socket
import subprocess
import sys

import numpy as np
import pytest

import soifit
from soifit.bench.clock import Clock
from soifit.bench.virtual.bench import VirtualBench
from soifit.bench.virtual.server import Fault
from soifit.support.errors import EquipmentError
from soifit.support.shipped import shipped, shipped_names
from tests.bench.support import (
    DEVICE,
    GENERATORS,
    SCOPES,
    SMUS,
    data_lines,
    dc_bench,
    dc_plan,
    lab,
    logging_to,
    pulsed_bench,
    write_toml,
)

PLANS = ["bjt-ii", "junction", "leakage", "pulse-train", "pulsed-it", "rbody", "wafer", "wafer-twin"]


def measured(plan, folder):
    done = soifit.acquire(plan, bench="virtual", output=folder / f"{plan}.csv")
    data = soifit.read(done.path)
    assert (done.warnings, done.flagged, done.rows, data.warnings) == ((), 0, len(data), ())
    assert data.header["source"].startswith("simulated")
    return done.path, data.header


def test_pulsed_records_give_the_devices_parameters_and_predict_its_train(tmp_path, cli):
    path, truth = measured("pulsed-it", tmp_path)
    result = soifit.extract("body", [path])
    assert result.passed
    for name in ("GD", "GB", "TAU", "IS", "N", "CGB"):
        assert result.card.parameters[name].value == pytest.approx(
            truth[f"ref_{name.lower()}"], rel=0.05, abs=0
        )
    result.save(tmp_path / "body", report=False)
    assert (
        cli("simulate", "body/card.json", measured("pulse-train", tmp_path)[0], "-o", "train.csv").exit_code
        == 0
    )
    train = soifit.read(tmp_path / "train.csv")
    assert np.abs(train["id_model"] - train["id"]).max() < 0.02 * (train["id"] - train["id_dc"]).max()


@pytest.mark.parametrize(("plan", "names"), [("rbody", ["MUBO", "NEFFO", "VFBO"]), ("bjt-ii", ["ABJTII"])])
def test_dc_plans_give_the_devices_curves(plan, names, tmp_path):
    path, truth = measured(plan, tmp_path)
    card = soifit.extract(plan, [path]).card
    assert card.quality.passed and card.quality.rms < 1e-3
    for name in names:
        assert card.parameters[name].value == pytest.approx(truth[f"ref_{name.lower()}"], rel=0.02, abs=0)


def test_leakage_sweeps_serve_the_leakage_recipes(tmp_path):
    path, truth = measured("leakage", tmp_path)
    for recipe, name in (("gidl", "BGIDL"), ("gate-tunnelling", "AIGS"), ("impact-ionization", "BETA0")):
        card = soifit.extract(recipe, [path]).card
        assert card.quality.passed
        assert card.parameters[name].value == pytest.approx(truth[f"ref_{name.lower()}"], rel=0.05, abs=0)


@pytest.mark.parametrize("plan", PLANS)
def test_a_dry_run_touches_nothing(plan, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    bench = shipped("instruments/benches") / (
        "matrix.toml" if "twin" in plan else "pulsed.toml" if "pulse" in plan else "dc.toml"
    )
    result = cli("acquire", plan, "--bench", bench, "-o", "out.csv", "--dry-run")
    assert result.exit_code == 0 and not list(tmp_path.iterdir()) and "are examples" in result.stderr
    assert all(word in result.stdout for word in ("Devices", "Extremes", "drain", "within", " in about "))
    refused = cli("acquire", plan, "--bench", bench, "-o", "out.csv")
    assert refused.exit_code == 2 and "placeholder" in refused.stderr and not list(tmp_path.iterdir())
    assert plan in shipped_names("instruments/plans")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["pulse-it", "--bench", "virtual", "-o", "x.csv"], "Did you mean 'pulsed-it'"),
        (["rbody", "--bench", "lab.toml", "-o", "x.csv"], "no such bench file"),
        (["rbody", "--bench", "virtual"], "Name one with -o"),
        (["rbody", "--bench", "virtual", "-o", "."], "not a plain file"),
    ],
)
def test_bad_usage(words, said, cli):
    result = cli("acquire", *words)
    assert result.exit_code == 2 and said in result.stderr


@pytest.mark.parametrize(("kind", "code"), [("close", 4), ("interrupt", 130)])
def test_exit_codes_progress_and_an_unfinished_file(kind, code, cli, tmp_path, monkeypatch):
    def faulty(wiring, chip):
        virtual = VirtualBench(wiring, chip)
        virtual.server.fault = Fault(kind, 400)
        return virtual

    write_toml(tmp_path / "plan.toml", dc_plan({"vg": [0.1] * 40}))
    words = [
        "acquire",
        "plan.toml",
        "--bench",
        write_toml(tmp_path / "lab.toml", dc_bench()),
        "--virtual",
        "-o",
        "x.csv",
    ]
    with monkeypatch.context() as patched:
        patched.setattr("soifit.bench.virtual.bench.VirtualBench", faulty)
        result = cli(*words)
    assert (result.exit_code, result.stdout) == (code, "")
    assert all(text in result.stderr for text in (" left] a at 25 °C", "All outputs are off", "--resume"))
    assert "finish" in " ".join(soifit.read(tmp_path / "x.csv").warnings)
    assert cli(*words, "--resume").stdout == "x.csv is complete: 40 points.\n"
    data = soifit.read(tmp_path / "x.csv")
    assert (len(data), data.warnings) == (40, ())
    assert "MODEL 2450" in data.header["instrument_gate"] and data.header["nplc"] == 1


def test_acquiring_needs_neither_lmfit_nor_matplotlib(tmp_path):
    plan = write_toml(tmp_path / "plan.toml", dc_plan())
    script = (
        "import sys, soifit; soifit.acquire(sys.argv[1], bench='virtual', output=sys.argv[2]);"
        "sys.exit('lmfit' in sys.modules or 'matplotlib' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script, plan, tmp_path / "x.csv"], check=False).returncode == 0
    )


TOUR = {"device": [{**DEVICE, "name": "a; rm x"}, {**DEVICE, "name": "b"}], "temperatures": [25, 85]}


@pytest.fixture
def real(tmp_path, monkeypatch):
    """Runs a plan as on real instruments, but for the waiting."""
    with lab(dc_bench(), tmp_path / "lab.toml") as virtual:
        virtual.fit_resistor("drain", 1e6)
        monkeypatch.setattr(Clock, "sleep", lambda _, seconds: virtual.clock.advance(seconds))

        def acquire(tables, **options):
            plan = write_toml(tmp_path / "plan.toml", tables)
            return soifit.acquire(plan, bench=tmp_path / "lab.toml", output=tmp_path / "x.csv", **options)

        yield virtual, acquire


def test_the_operator_is_asked_with_the_outputs_off(real):
    virtual, acquire = real
    asked = []
    done = acquire(dc_plan(**TOUR), prompt=lambda text: asked.append((text, virtual.circuit.live)))
    contacts = [f"Contact {name} (n-type, W = 10 µm, L = 1 µm)" for name in ("a; rm x", "b")]
    assert asked == [
        (text, [])
        for temp in (25, 85)
        for text in (
            f"Lift the needles, and bring the chuck to {temp} °C.",
            *(f"{contact} at {temp} °C." for contact in contacts),
        )
    ]
    assert soifit.read(done.path).header["source"] == "measured"


def test_without_an_operator_the_run_stops_and_one_device_needs_none(real, tmp_path):
    with pytest.raises(soifit.InputError, match="Nobody is there"):
        real[1](dc_plan(**TOUR))
    (tmp_path / "x.csv").unlink()
    assert real[1](dc_plan()).rows == 3


def test_the_labs_commands_replace_the_prompts_but_never_run_on_the_virtual_bench(real, tmp_path):
    log = tmp_path / "log"
    tables = dc_plan(
        **TOUR, commands={"device": logging_to(log, "{device}"), "temperature": logging_to(log, "T={temp}")}
    )
    assert real[1](tables, virtual=True).rows == 12 and not log.exists()
    (tmp_path / "x.csv").unlink()
    real[1](tables)
    assert log.read_text() == "T=25|a; rm x|b|T=85|a; rm x|b|"


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ([sys.executable, "-S", "-c", "raise SystemExit(3)"], "exit code 3"),
        ([sys.executable, "-S", "-c", "import time; time.sleep(60)"], "did not end within"),
        (["./no such prober"], "cannot be started"),
    ],
)
def test_a_failing_command_stops_the_run(command, said, real, tmp_path):
    with pytest.raises(EquipmentError, match=said):
        real[1](dc_plan(commands={"device": command, "timeout": 0.3 if "within" in said else 60}))
    assert not real[0].circuit.history and len(data_lines(tmp_path / "x.csv")) == 1


def test_an_instrument_that_is_switched_off(cli, tmp_path):
    with lab(dc_bench(), tmp_path / "lab.toml") as virtual, socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        text = (tmp_path / "lab.toml").read_text()
        port = virtual.server.ports["gate"]
        (tmp_path / "lab.toml").write_text(text.replace(f"::{port}::", f"::{unanswered.getsockname()[1]}::"))
        result = cli(
            "acquire", write_toml(tmp_path / "plan.toml", dc_plan()), "--bench", "lab.toml", "-o", "x.csv"
        )
    assert (
        result.exit_code == 4
        and "gate (TCPIP::127.0.0.1" in result.stderr
        and not (tmp_path / "x.csv").exists()
    )


@pytest.mark.parametrize(
    ("smu", "generator", "scope"), list(zip(SMUS, GENERATORS * 3, SCOPES * 2, strict=False))
)
def test_every_model_passes_the_resistor_check(smu, generator, scope, tmp_path):
    bench = pulsed_bench(smu, generator, scope, supply_probe={"channel": 3, "attenuation": 10})
    findings = soifit.check_bench(write_toml(tmp_path / "lab.toml", bench), ohms=1e4, virtual=True)
    assert len(findings) == 14 and [finding for finding in findings if not finding.passed] == []


def test_the_resistor_check_of_the_examples(cli):
    assert "PASSED: all 12" in cli("check-bench", "--bench", "virtual", "--ohms", "4.7k").stdout
    dc = ["check-bench", "--bench", shipped("instruments/benches") / "dc.toml", "--virtual", "--ohms"]
    assert "PASSED: all 24" in cli(*dc, "10k").stdout
    assert "PASSED: all 4" in cli(*dc, "10k", "--terminal", "body").stdout
    for words in (["red"], ["0"], ["100"], ["10k", "--terminal", "gait"]):
        assert cli(*dc, *words).exit_code == 2


@pytest.mark.parametrize(("place", "ohms"), [("gate", 1e4), ("drain", 1.05e4)])
def test_the_resistor_check_finds_swapped_cables_and_a_wrong_value(place, ohms, real, cli, monkeypatch):
    monkeypatch.setattr("soifit.api.acquire.ask_on_terminal", lambda _: real[0].fit_resistor(place, ohms))
    result = cli("check-bench", "--bench", "lab.toml", "--ohms", "10k", "--terminal", "drain")
    assert result.exit_code == 3 and "FAILED" in result.stdout.splitlines()[1] and not real[0].circuit.live
