"""Whatever goes wrong, and whenever: outputs off, data intact, and the user told."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from soifit.bench.virtual.server import Fault
from tests.bench.support import SMUS, UNCHECKED, dc_bench, dc_plan, pulsed_bench, pulsed_plan, run, tell

TIMEOUT = 0.4
TIED_BODY = {"source": "ground", "body": "ground", "gate": "gate", "drain": "drain"}
RUNS = {
    "dc": (dc_plan({"vg": [0.1, 0.2], "vb": 0}), partial(dc_bench, terminals=TIED_BODY)),
    "pulsed": (pulsed_plan({"t_stop": 8e-5}), pulsed_bench),
}
SLOW = ("silence", "late", "cut", "error")
KINDS = (*SLOW, "close", "interrupt")


def problems(outcome, clean, kind):
    """What is wrong with how a run with a fault ended."""
    checks = {
        "wrong exit code": outcome.exit_code == (130 if kind == "interrupt" else 4),
        "an output is on": not outcome.virtual.circuit.live,
        "a terminal is biased": not any(drive.volts for drive in outcome.virtual.circuit.drives.values()),
        "a hazard": not outcome.virtual.circuit.hazards,
        "a false alarm": "DANGER" not in outcome.message,
        "other data": outcome.lines == clean.lines[: len(outcome.lines)],
        "marked complete": not outcome.lines or "= complete" not in outcome.path.read_text("utf-8"),
    }
    return [problem for problem, is_fine in checks.items() if not is_fine]


def sweep(name, kind, folder, choose):
    """Inject a fault at each chosen message of a short run, and return those that ended badly."""
    plan, bench = RUNS[name]
    clean = run(plan, bench(), folder / "clean.csv")
    assert clean.exit_code == 0
    messages = clean.virtual.server.messages
    # Only these faults make the host wait, and only for them is a short timeout worth its risk.
    wiring = bench(timeout=TIMEOUT if kind in SLOW else 10.0)

    def attempt(at):
        outcome = run(plan, wiring, folder / f"{at}.csv", fault=Fault(kind, at))
        return at, messages[at], problems(outcome, clean, kind), len(outcome.lines)

    steps = range(len(messages)) if os.environ.get("SOIFIT_EVERY_FAULT") else choose(messages)
    if kind in SLOW:
        with ThreadPoolExecutor(12) as pool:
            results = list(pool.map(attempt, steps))
        # On a busy machine, so many runs at once can all time out before they get to their fault.
        if max(lines for *_, lines in results) < len(clean.lines):
            (folder / f"{max(steps)}.csv").unlink(missing_ok=True)
            results.append(attempt(max(steps)))
    else:
        results = list(map(attempt, steps))
    assert max(lines for *_, lines in results) == len(clean.lines)
    return [result[:3] for result in results if result[2]]


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_at_each_message_of_a_dc_run(kind, tmp_path):
    def choose(messages):
        """Every third. A late or cut reply to a command is that of the next query."""
        is_query = [("?" in text or "print" in text) for _, text in messages]
        chosen = [at for at in range(len(messages)) if is_query[at] or kind not in ("late", "cut")]
        return {*chosen[KINDS.index(kind) :: 3], chosen[-1]}

    assert sweep("dc", kind, tmp_path, choose) == []


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_at_each_command_of_a_pulsed_run(kind, tmp_path):
    """The kinds take turns, and all meet a waveform. SOIFIT_EVERY_FAULT=1 tries each at every message."""

    def choose(messages):
        last_use = {(name, text.split()[0]): at for at, (name, text) in enumerate(messages)}
        turns = sorted(last_use.values())[KINDS.index(kind) :: len(KINDS)]
        return {*turns, last_use["scope", ":WAV:DATA?"], len(messages) - 1}

    assert sweep("pulsed", kind, tmp_path, choose) == []


def while_biased(plan, bench, folder, name):
    """The number of a message to ``name`` that follows the first saved row."""
    messages = run(plan, bench, folder / "clean.csv").virtual.server.messages
    later = range(int(0.8 * len(messages)), len(messages))
    return next(at for at in later if messages[at][0] == name)


LONG = dc_plan({"vg": [0.5] * 50, "vd": 1.0}, checks=UNCHECKED)


@pytest.mark.parametrize("model", SMUS)
def test_each_smu_is_reached_again_after_a_lost_connection(model, tmp_path):
    bench = dc_bench(drain=model)
    outcome = run(
        LONG, bench, tmp_path / "out.csv", fault=Fault("close", while_biased(LONG, bench, tmp_path, "drain"))
    )
    assert outcome.exit_code == 4 and not outcome.virtual.circuit.live
    assert (
        "All outputs are off" in outcome.message and f"{len(outcome.rows)} rows are safe" in outcome.message
    )
    down = outcome.virtual.circuit.history[-15:]
    assert [terminal for terminal, _ in down] == ["drain"] * 10 + ["gate"] * 5


@pytest.mark.parametrize(("kind", "left_on"), [("dead", ["drain"]), ("mute", [])])
def test_the_user_is_told_of_an_instrument_that_cannot_be_reached(kind, left_on, tmp_path):
    at = while_biased(LONG, dc_bench(), tmp_path, "drain")
    outcome = run(LONG, dc_bench(timeout=TIMEOUT), tmp_path / "out.csv", fault=Fault(kind, at))
    assert outcome.exit_code == 4 and outcome.virtual.circuit.live == left_on
    warning = outcome.message.partition("DANGER")[2]
    assert "drain: channel 1 of drain (TCPIP::127.0.0.1" in warning and "gate" not in warning


def test_a_rejected_query_is_explained_from_the_error_queue(tmp_path):
    messages = run(dc_plan(), dc_bench(), tmp_path / "clean.csv").virtual.server.messages
    fault = Fault("error", messages.index(("gate", ":READ?")))
    outcome = run(dc_plan(), dc_bench(timeout=TIMEOUT), tmp_path / "out.csv", fault=fault)
    assert "no complete reply to :READ?" in outcome.message and "Hardware error" in outcome.message


def test_a_bug_still_powers_down(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr("soifit.bench.journal.Journal.add", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(dc_plan(), dc_bench(), tmp_path / "out.csv", before=seen.append)
    assert seen[0].circuit.history and not seen[0].circuit.live


def test_a_second_interrupt_does_not_stop_the_power_down(tmp_path):
    def keep_interrupting(virtual):
        answer = virtual.server._answer

        def interrupted(client, message):
            if virtual.circuit.drives["drain"].volts == 1.0 or virtual.server.fault:
                virtual.server.fault = Fault("interrupt", len(virtual.server.messages))
            return answer(client, message)

        virtual.server._answer = interrupted

    outcome = run(LONG, dc_bench(), tmp_path / "out.csv", before=keep_interrupting)
    assert outcome.exit_code == 130 and not outcome.virtual.circuit.live


def test_an_unknown_model_is_refused_by_name_and_the_others_are_made_safe(tmp_path):
    def swap(virtual):
        virtual.instruments["gate"].identity = "KEITHLEY INSTRUMENTS,MODEL 2461,1,1.7"
        tell(virtual.instruments["drain"], "smua.source.levelv=1 smua.source.output=1")

    outcome = run(dc_plan(), dc_bench(), tmp_path / "out.csv", before=swap)
    assert outcome.exit_code == 4 and "MODEL 2461" in outcome.message and "Keithley 2450" in outcome.message
    assert {text for name, text in outcome.virtual.server.messages if name == "gate"} == {"*IDN?"}
    assert not outcome.virtual.circuit.live and not outcome.path.exists()


@pytest.mark.parametrize(
    ("identity", "said"),
    [
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2400,1,C30", "expects a 2450"),
        ("TEKTRONIX,MSO54,1,2", "cannot drive as SMU"),
        ("Welcome", "answers *IDN? with 'Welcome'"),
    ],
)
def test_another_instrument_at_the_address(identity, said, tmp_path):
    def swap(virtual):
        virtual.instruments["gate"].identity = identity

    bench = dc_bench(timeout=TIMEOUT if identity == "Welcome" else 10.0)
    assert said in run(dc_plan(), bench, tmp_path / "out.csv", before=swap).message
