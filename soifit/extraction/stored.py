"""A card with the table that it was fitted to. One that was edited by hand is known, and scored again."""

import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from soifit.blocks import load_block
from soifit.cards.card import Card, CardSource, Entry, card_path, has_checksum, read_card
from soifit.cards.compose import percent, rms_and_worst
from soifit.cards.library import MODEL_FILE
from soifit.cards.proof import changed_since_proof
from soifit.extraction.result import FIT_FILE, Result, model_text, with_columns
from soifit.fitting.uncertainty import Z_95
from soifit.measurements.load import load
from soifit.measurements.table import Measurements, is_unflagged, numbers
from soifit.support.errors import InputError, SoifitError, listing
from soifit.support.swap import checksum

RUN_FILE = "run.json"
_SAME_PREDICTION, _NO_CURRENT = 1e-5, 1e-20  # relative and absolute: well over an iterative solver's error
_SAME_NUMBER = 1e-6
_OFF_CENTRE = 0.02  # of an interval
_OVER_LIMIT = re.compile(r"The (rms|worst) error, .* is over the limit")
_EDITED = "This card was edited by hand"


def read_fit(folder: Path, card: Card) -> Measurements:
    """The fit.csv in ``folder``. InputError if it is missing, or is that of another card."""
    remedy = f"Run `soifit {'lot' if 'lot' in card.provenance else 'extract'}` again."
    if not (folder / FIT_FILE).is_file():
        raise InputError(f"{folder / FIT_FILE}: is missing, and the report's plots come from it. {remedy}")
    fit = load(folder / FIT_FILE)
    if len(fit) != card.quality.points_total or "used" not in fit:
        raise InputError(
            f"{folder / FIT_FILE}: is not the table of this card, which has {card.quality.points_total} "
            f"points and a column `used`. {remedy}"
        )
    # fit.csv is plain CSV; the data's header values are kept in the card.
    header = {
        name: value for name, value in card.provenance.get("header", {}).items() if name not in fit.rows
    }
    return replace(fit, header={**fit.header, **header})


def fit_of(source: CardSource, card: Card) -> Measurements | None:
    """The table that ``card`` was fitted to, if ``source`` has it."""
    if isinstance(source, str | PathLike):
        with suppress(InputError):
            return read_fit(card_path(source).parent, card)
    return source.fit if isinstance(source, Result) else None


def examined(source: CardSource) -> Card:
    """The card. If it was edited, ``edited`` says in what, and its quality is that of its present values."""
    card = read_card(source)
    if "host" in card.provenance:
        if card.edited:
            raise InputError(
                f"The card was edited by hand ({listing(card.edited)}), but its model is the model.lib "
                "beside it. Undo the edit, change model.lib instead, and score that with `soifit simulate`."
            )
        return card
    path = card_path(source) if isinstance(source, str | PathLike) else None
    if path and has_checksum(path) and not card.edited:
        return card
    fit = fit_of(source, card)
    if not (edited := card.edited or _edits_with_no_checksum(card, fit, path)):
        return card
    return _scored_again(card.model_copy(update={"edited": edited}), fit or _original_data(card))


def predicted_again(card: Card, fit: Measurements) -> Measurements:
    """``fit`` with the predictions of ``card`` as it is now."""
    return with_columns(fit, load_block(card.block).predict(card, fit))


def edit_notice(card: Card) -> str:
    """What `examined` says of an edit; empty if there was none."""
    return next((words for words in card.quality.reservations if words.startswith(_EDITED)), "")


def _edits_with_no_checksum(card: Card, fit: Measurements | None, path: Path | None) -> list[str]:
    """A card of release 0.1.0, or in memory, has no checksum. Compare it with its intervals and files."""
    names = [name for name, entry in card.parameters.items() if _has_left_its_interval(entry)]
    if path and fit is None:
        names += _unlike_the_lots_library(card, path)
    if not names and fit is not None and not _predicts(card, fit):
        return ["its predictions are not those of fit.csv"]
    if not names and path and changed_since_proof(path):
        return ["the file has changed since it was verified"]
    return list(dict.fromkeys(names))


def _has_left_its_interval(entry: Entry) -> bool:
    """An interval that no bound has cut lies evenly about the value, on a linear or a logarithmic scale."""
    if entry.interval is None or not entry.stderr:
        return False
    low, high = entry.interval
    scales = [((low + high) / 2, (high - low) / 2)]
    if low > 0:
        centre = math.sqrt(low) * math.sqrt(high)
        scales.append((centre, centre * math.log(high / low) / 2))
    centres = [
        centre for centre, reach in scales if math.isclose(reach, Z_95 * entry.stderr, rel_tol=_SAME_NUMBER)
    ]
    slack = _SAME_NUMBER * max(abs(low), abs(high))
    if centres:  # on any other scale too, a narrow interval is nearly even
        slack += _OFF_CENTRE * (high - low)
        return all(abs(entry.value - centre) > slack for centre in centres)
    return not low - slack <= entry.value <= high + slack


def _unlike_the_lots_library(card: Card, path: Path) -> list[str]:
    """A corner card has no intervals and no fit.csv, but corners.lib has its values."""
    corner = re.escape(str(card.provenance.get("lot", {}).get("corner", "")))
    for folder in path.absolute().parents[:3:2] if corner else ():
        with suppress(OSError, ValueError):
            text = (folder / "corners.lib").read_text("latin-1")
            section = re.search(rf"(?ms)^\.lib {corner}$(.*?)^\.endl", text)
            pairs = re.findall(r"(?m)^\+ (\w+)=(\S+)$", section[1] if section else "")
            # Of several models, one may hold a value in another form.
            written = {name: {float(text) for other, text in pairs if other == name} for name, _ in pairs}
            fitted = (name for name, entry in card.parameters.items() if entry.kind in ("model", "term"))
            return [
                name
                for name in fitted
                if name in written and card.parameters[name].value not in written[name]
            ]
    return []


def _predicts(card: Card, fit: Measurements) -> bool:
    if not card.quality.points_used:
        return True
    used, now = numbers(fit, "used") == 1, load_block(card.block).predict(card, fit)
    return all(
        np.allclose(values[used], numbers(fit, name)[used], _SAME_PREDICTION, _NO_CURRENT, equal_nan=True)
        for name, values in now.items()
        if name in fit
    )


def measured_rows(card: Card) -> Measurements | None:
    """In place of a fit.csv: the files that the card names, if unchanged, with all sound points as used."""
    if "host" in card.provenance or "lot" in card.provenance:
        return None
    sources, options = card.provenance.get("data", []), card.provenance.get("options", {})
    with suppress(SoifitError, OSError, KeyError, TypeError):
        if sources and all(checksum(Path(one["path"])) == one["sha256"] for one in sources):
            paths = [one["path"] for one in sources]
            data = load(
                paths, settings=options.get("set"), columns=options.get("column"), where=options.get("where")
            )
            return with_columns(data, {"used": is_unflagged(data).astype(np.int8)})
    return None


def _original_data(card: Card) -> Measurements | None:
    """Only if the fit used every point do the files tell which points those were."""
    data = measured_rows(card)
    return data if data and len(data) == card.quality.points_total == card.quality.points_used else None


@contextmanager
def model_file(source: CardSource) -> Iterator[Path]:
    """The model.lib of a fit inside a host. It lies beside the card, or two folders up in a run."""
    if isinstance(source, str | PathLike):
        beside = card_path(source).with_name(MODEL_FILE)
        runs = [one for one in beside.resolve().parents[2:3] if (one / RUN_FILE).is_file()]
        yield runs[0] / MODEL_FILE if runs and not beside.is_file() else beside
    elif isinstance(source, Result):
        with tempfile.TemporaryDirectory(prefix="soifit-") as folder:
            Path(folder, MODEL_FILE).write_bytes(model_text(source))
            yield Path(folder, MODEL_FILE)
    else:
        raise InputError(
            f"This card was fitted inside a host. Give its Result, its folder or its {MODEL_FILE}."
        )


def _scored_again(card: Card, fit: Measurements | None) -> Card:
    old = card.quality
    notice = f"{_EDITED} ({listing(card.edited)})."
    change: dict[str, Any] = dict.fromkeys(("rms", "max", "misfit_rms", "misfit_max"))
    failures = old.failures
    rms, worst = (None, None) if fit is None or old.rms is None else rms_and_worst(_errors(card, fit))
    if old.rms is None or rms is None or worst is None:
        notice += (
            " There is no fit.csv to score it on, so its error is not known. `soifit simulate` gives it."
        )
    else:
        change |= {"rms": rms, "max": worst}
        notice += (
            f" Scored again on its data, it is {percent(rms)} rms off; the extracted card was "
            f"{percent(old.rms)} off. Its intervals and statuses are still those of the extraction."
        )
        failures = [failure for failure in failures if not _OVER_LIMIT.match(failure)]
        failures += _over_limits(card, rms, worst)
    change |= {"failures": failures, "passed": not failures, "reservations": [notice, *old.reservations]}
    warnings = [*failures, notice, *(warning for warning in card.warnings if warning not in old.failures)]
    return card.model_copy(update={"quality": old.model_copy(update=change), "warnings": warnings})


def _errors(card: Card, fit: Measurements) -> Any:
    """At the points that were used. Where the edit makes the model break down, the error is huge."""
    with np.errstate(all="ignore"):
        now = predicted_again(card, fit)
        errors = np.abs(load_block(card.block).errors(card, now))
    for name in (name for name in fit.rows if str(name).endswith("_model")):
        errors = np.where(
            np.isfinite(numbers(fit, str(name))) & ~np.isfinite(numbers(now, str(name))), np.inf, errors
        )
    return errors[(numbers(fit, "used") == 1) & ~np.isnan(errors)]


def _over_limits(card: Card, rms: float, worst: float) -> list[str]:
    quality = card.quality
    # The limits judge the model's misfit, and not the scatter between the devices.
    for words, key, error, total, misfit in (
        ("rms", "rms", rms, quality.rms, quality.misfit_rms),
        ("worst", "max", worst, quality.max, quality.misfit_max),
    ):
        scatter_squared = 0.0 if misfit is None or total is None else max(total**2 - misfit**2, 0.0)
        limit = quality.limits.get(key, math.inf)
        if error**2 - scatter_squared > limit**2:
            return [
                f"The {words} error, {percent(error)}, is over the limit of {percent(limit)} since the edit."
            ]
    return []
