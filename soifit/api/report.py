"""`soifit report`: the PDF of a result folder, made afresh."""

from os import PathLike
from pathlib import Path

from soifit.cards.card import Card, card_path
from soifit.cards.proof import Proof, read_proof
from soifit.extraction.result import FIT_FILE, LOT_FILE, REPORT_FILE, Result
from soifit.extraction.stored import examined, predicted_again, read_fit
from soifit.measurements.table import Measurements
from soifit.reporting.document import render
from soifit.reporting.plottable import FIGURES_FOLDER, ImageFormat, figure_files
from soifit.support.errors import InputError
from soifit.support.output import ResultFolder


def report(folder: str | PathLike[str], *, force: bool = False, figures: ImageFormat | None = None) -> Path:
    """Rebuild report.pdf from the card.json and fit.csv in ``folder``, and return its path.

    With ``figures``, "png" or "svg", each figure is also written as a file, into the subfolder "figures".
    A file that soifit did not write, or that was changed since, is replaced only with ``force``.
    """
    return rebuild(folder, figures, force)[0]


def rebuild(place: str | PathLike[str], figures: ImageFormat | None, force: bool) -> list[Path]:
    """Write the report and any figures, and return their paths."""
    folder = card_path(place).parent
    _refuse_a_lot(Path(place), folder)
    card = examined(place)
    files = {REPORT_FILE: report_of(card, folder, read_proof(folder))}
    if figures:
        files |= figure_files(Result(card, _present_fit(card, folder)), figures, FIGURES_FOLDER)
    return ResultFolder(folder, force=force).add(files)


def _refuse_a_lot(place: Path, folder: Path) -> None:
    """The report of a lot needs the measured data, of which its folder has no copy."""
    homes = [folder, *folder.resolve().parents[:2]]  # the cards of corners and groups lie in subfolders
    if (
        place.exists()
        and not (folder / FIT_FILE).exists()
        and any((one / LOT_FILE).is_file() for one in homes)
    ):
        raise InputError(
            f"{place}: is the result of a lot, or a part of it, and only `soifit lot` can make that report. "
            "Repeat your `soifit lot` command with the same -o, and without --no-report. It reuses the saved "
            "fits, and it also takes --figures. For a report of one die, run `soifit extract` on its data."
        )


def report_of(card: Card, folder: Path, proof: Proof | None) -> bytes:
    return render(card, _present_fit(card, folder), proof)


def _present_fit(card: Card, folder: Path) -> Measurements:
    fit = read_fit(folder, card)
    return predicted_again(card, fit) if card.edited else fit
