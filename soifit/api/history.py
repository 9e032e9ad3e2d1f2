"""`soifit history`: what a floating body does to a model file's gate delay and output curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from soifit.cards.library import MODEL_FILE
from soifit.measurements.units import split_quantity
from soifit.simulators.host import TIMEOUT
from soifit.support.errors import InputError
from soifit.support.output import ResultFolder
from soifit.switching.files import REPORT_FILE, TABLE_FILES, result_files
from soifit.switching.result import History
from soifit.switching.setup import PLAUSIBLE, Request
from soifit.switching.study import NEEDS, study
from soifit.switching.verdicts import partly_fitted, stated_verdicts


def history(
    file: str | PathLike[str],
    *,
    n: str,
    p: str,
    section: str | None = None,
    vdd: float | str | Sequence[float | str] = (),
    temp: float | str | Sequence[float | str] = (),
    l: float | str | None = None,
    wn: float | str | None = None,
    wp: float | str | None = None,
    load: float | str | None = None,
    period: float | str | None = None,
    uncertainty: Sequence[Mapping[tuple[str, str], float]] | None = None,
    output: str | PathLike[str] | None = None,
    report: bool = True,
    force: bool = False,
    timeout: float = TIMEOUT,
    progress: Callable[[str], None] | None = None,
) -> History:
    """Simulate an inverter chain of the transistors ``n`` and ``p`` of a model file, and their output curves.

    ``file`` may also be a result folder that holds a model.lib.
    Every supply in ``vdd`` [V] is run at every ``temp`` [°C]. ``l``, ``wn`` and ``wp`` [m] are the sizes,
    ``load`` [F] is on each output, and ``period`` [s] is the input's. Each may be text such as "0.12u", and
    has a default that the result's ``summary`` states.

    Each of ``uncertainty`` gives parameters' values, by (transistor, parameter), at one standard deviation
    along one principal axis of a fit's covariance. By default they come from uncertainty.json beside the
    file. With ``output``, the tables and the PDF are written to that folder.
    """
    single = {"l": l, "wn": wn, "wp": wp, "load": load, "period": period}
    sizes = {name: _quantity(name, value) for name, value in single.items() if value is not None}
    request = Request(_quantities("vdd", vdd), _quantities("temp", temp), **sizes)
    if Path(file).is_dir():
        if not Path(file, MODEL_FILE).is_file():
            raise InputError(f"{file}: is a folder with no {MODEL_FILE}. {NEEDS}")
        file = Path(file, MODEL_FILE)
    folder = None if output is None else ResultFolder(Path(output), "history", force, [Path(file)])
    if folder:
        folder.check([*TABLE_FILES, *([REPORT_FILE] if report else [])])
    found = study(file, n, p, section, request, uncertainty, progress or (lambda _: None), timeout)
    failures, reservations = stated_verdicts(found._inputs)
    warnings = (*failures, *reservations, *partly_fitted(found._inputs), *found.warnings)
    found = replace(found, failures=tuple(failures), warnings=warnings)
    if not folder:
        return found
    written = replace(folder, inputs=found._inputs).replace(result_files(found, report=report))
    return replace(found, files=tuple(written))


def _quantities(name: str, given: float | str | Sequence[float | str]) -> list[float]:
    items = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else given
    return [_quantity(name, part) for item in items for part in str(item).split(",")]


def _quantity(name: str, given: float | str) -> float:
    unit, *_, example = PLAUSIBLE[name]
    try:
        return split_quantity(str(given).strip(), unit)[0]
    except ValueError as error:
        raise InputError(f"--{name}: {error}. Give a value such as {example}.") from None
