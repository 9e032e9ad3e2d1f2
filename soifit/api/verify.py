"""`soifit verify`: a card's exported files in a real simulator."""

import re
import tempfile
from collections.abc import Callable
from hashlib import sha256
from os import PathLike
from pathlib import Path

from soifit.blocks import load_block
from soifit.blocks.verification import DcCase
from soifit.cards.card import CARD_FILE, Card, CardSource, card_path, card_text
from soifit.cards.compose import percent
from soifit.cards.dialects import exported_files
from soifit.cards.library import MODEL_FILE
from soifit.cards.proof import PROOF_FILE, Check, Proof, checksums, proof_text
from soifit.extraction.checks import Runner
from soifit.extraction.exports import export_of
from soifit.extraction.host_fit import repeated_in_simulator
from soifit.extraction.result import FIT_FILE, REPORT_FILE, Result
from soifit.extraction.stored import examined, model_file, read_fit
from soifit.simulators.audit import differences
from soifit.support.errors import EquipmentError, InputError, listing
from soifit.support.output import ResultFolder


def verify(
    card: CardSource,
    *,
    host: str | PathLike[str] | None = None,
    timeout: float = 120.0,
    progress: Callable[[str], None] | None = None,
    force: bool = False,
) -> Proof:
    """Run the files beside ``card`` (a card.json, or its folder) in a simulator, and compare with soifit.

    The proof is written to verify.json there, and into the report. A file that is missing is exported first.
    A Card or a Result is exported into a temporary folder, and nothing is kept. For a fit inside a host,
    its model.lib is run, and compared with fit.csv.
    ``host`` is a compiled BSIM-CMG (.osdi), and ``timeout`` [s] bounds each run of a simulator.
    ``force`` also replaces a verify.json or report.pdf that soifit did not write.

    A mismatch raises nothing: see `Proof.passed`. Raises EquipmentError if no simulator could run the card.
    """
    if host is not None and not Path(host).is_file():
        raise InputError(f"{host}: no such file. Give --host the .osdi file of a compiled BSIM-CMG.")
    if not timeout > 0:
        raise InputError(f"--timeout {timeout:g}: gives a simulator no time. Give a number of seconds.")
    known, say = examined(card), progress or (lambda _: None)
    if not isinstance(card, str | PathLike):
        with tempfile.TemporaryDirectory() as scratch:
            _save(card, known, Path(scratch))
            return verify(scratch, host=host, timeout=timeout, progress=progress)
    path = card_path(card)
    if "host" in known.provenance:
        say(f"Simulating {MODEL_FILE}")
        proof, exported = _host_fit_proven(known, path, timeout), dict[str, bytes]()
    else:
        proof, exported = _export_proven(known, path, None if host is None else Path(host), timeout, say)

    folder, written = path.parent, {PROOF_FILE: proof_text(proof).encode(), **exported}
    output = ResultFolder(folder, force=force)
    if path.name == CARD_FILE and (folder / FIT_FILE).exists() and (folder / REPORT_FILE).exists():
        if force or output.holds_ours(REPORT_FILE):
            from soifit.api.report import report_of

            written[REPORT_FILE] = report_of(known, folder, proof)
        else:
            say(f"{folder / REPORT_FILE} is not as soifit wrote it, and is left alone. --force replaces it.")
    output.add(written)
    return proof


def _save(source: CardSource, card: Card, folder: Path) -> None:
    if "host" not in card.provenance:
        (folder / CARD_FILE).write_text(card_text(card.model_copy(update={"edited": []})), "ascii")
    elif isinstance(source, Result):
        source.save(folder, report=False)
    else:
        raise InputError(
            f"A card that was fitted in a host needs its {MODEL_FILE}. Give the Result, or its folder."
        )


def _host_fit_proven(card: Card, path: Path, timeout: float) -> Proof:
    """Whether model.lib still gives the predictions in fit.csv."""
    folder = path.parent
    with model_file(path) as model:
        if not model.is_file():
            raise InputError(f"{model}: is missing, so there is nothing to verify. Extract again.")
        sums = checksums(folder, [path.name]) | checksums(model.parent, [MODEL_FILE])
        check = repeated_in_simulator(card, read_fit(folder, card), model, timeout)
    summary = _summary(card, [check], [], [])
    if not check.passed and model.parent != folder:
        summary += f" {model} also holds the run's later fits, which may have changed these currents."
    return Proof(
        passed=check.passed,
        summary=summary,
        checks=[check],
        unchecked=["other sections of the file, and other simulators"],
        checksums=sums,
    )


def _export_proven(
    known: Card, path: Path, host: Path | None, timeout: float, say: Callable[[str], None]
) -> tuple[Proof, dict[str, bytes]]:
    """The proof, and the files that had to be exported afresh."""
    export = export_of(known)
    cases = load_block(known.block).verification_cases(known, export) if export.models else []
    if not cases:
        why = " ".join(export.remarks) or f"The block {known.block} has no verification cases."
        raise InputError(f"{path}: there is nothing to verify. {why}")
    folder, originals = path.parent, exported_files(known, export)
    missing = {name: text.encode() for name, text in originals.items() if not (folder / name).exists()}
    files = {name: missing.get(name) or (folder / name).read_bytes() for name in originals}
    sums = {name: sha256(one).hexdigest() for name, one in {path.name: path.read_bytes(), **files}.items()}
    faults = [
        one
        for name, text in originals.items()
        for one in differences(name, files[name].decode("latin-1"), _as_released(text, files[name]))
    ]

    endings = {Path(name).suffix: content for name, content in files.items()}
    runner = Runner(export, endings, host, timeout)
    checks: list[Check] = []
    left_out = []
    for case in cases:
        if host is None and isinstance(case, DcCase) and runner.needs_host(case):
            left_out.append(
                f"the model for {case.model.host.title}, which needs your compiled copy (--host FILE.osdi)"
            )
            continue
        say(f"Simulating {case.quantity}")
        checks += runner.checks(case)
    if not checks and not faults:
        raise EquipmentError(
            f"{path}: is not verified. No simulator here can run {left_out[0]}. {' '.join(export.remarks)}"
        )

    passed = not faults and all(check.passed for check in checks)
    proof = Proof(
        passed=passed,
        complete=not left_out,
        summary=_summary(known, checks, faults, left_out),
        checks=checks,
        faults=faults,
        unchecked=[*left_out, "HSPICE and Spectre themselves: the values of their files were only read"],
        checksums=sums,
    )
    return proof, missing


def _as_released(text: str, found: bytes) -> str:
    """Release 0.1.0 left out the version of some models, which is no difference in a value."""

    def line(match: re.Match[str]) -> str:
        return match[1] if f"{match[1]}\n".encode() in found.replace(b"\r", b"") else match[0]

    return re.sub(r"(?m)^(\.?model .*) version=\S+$", line, text)


def _summary(card: Card, checks: list[Check], faults: list[str], left_out: list[str]) -> str:
    failed = [check for check in checks if not check.passed]
    if failed or faults:
        return " ".join([*faults[:2], *(check.verdict for check in failed[:2]), *card.quality.reservations])
    simulators = listing(dict.fromkeys(check.simulator.split(",")[0] for check in checks))
    worst = max(check.worst or 0.0 for check in checks)
    quantities = "; ".join(dict.fromkeys(check.quantity for check in checks))
    words = f"{simulators} and soifit agree within {percent(worst)} ({quantities})."
    words += "".join(f" Not run: {part}." for part in left_out)
    failed_itself = [] if card.quality.passed else ["The card itself failed its quality limits."]
    return " ".join([words, *failed_itself, *card.quality.reservations])
