"""The ways in which people save one table."""

import csv
import io
from dataclasses import dataclass, replace
from decimal import Decimal

import openpyxl

USUAL_NAMES = {
    "vg": "GateV",
    "vd": "Vds",
    "id": "DrainI",
    "ig": "I_gate",
    "temp": "T",
    "l": "Lg",
    "t": "Time",
}
UNITS = {"w": ("µm", 6), "l": ("nm", 9), "id": ("nA", 9), "ib1": ("uA", 6), "vg": ("mV", 3), "t": ("ms", 3)}


@dataclass(frozen=True)
class Sheet:
    above: list
    names: list
    rows: list

    @classmethod
    def of(cls, path):
        lines = path.read_text("utf-8").splitlines()
        names, *rows = csv.reader(line for line in lines if not line.startswith("#"))
        return cls([line for line in lines if line.startswith("#")], names, rows)

    def text(self, delimiter=",", end="\n", quoting=csv.QUOTE_MINIMAL):
        stream = io.StringIO()
        stream.writelines(line + end for line in self.above)
        csv.writer(stream, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(
            [self.names, *self.rows]
        )
        return stream.getvalue()

    def cells(self, change):
        return replace(
            self, rows=[[change(*pair) for pair in zip(self.names, row, strict=True)] for row in self.rows]
        )

    def renamed(self, change):
        return replace(self, names=[change(name) for name in self.names])


def is_number(cell):
    return cell.lstrip("-")[:1].isdigit()


def in_units(name, cell):
    if name == "temp":
        return str(Decimal(cell) + Decimal("273.15"))
    return str(Decimal(cell).scaleb(UNITS[name][1])) if name in UNITS else cell


def unit_of(name):
    return "K" if name == "temp" else UNITS.get(name, [""])[0]


def with_units(sheet, form="{} ({})"):
    return sheet.cells(in_units).renamed(
        lambda name: form.format(name.title(), unit_of(name)) if unit_of(name) else name
    )


def with_commas(sheet):
    above = [line if "source" in line else line.replace(".", ",") for line in sheet.above]
    return replace(
        sheet.cells(lambda _, cell: cell.replace(".", ",") if is_number(cell) else cell), above=above
    )


def with_unit_row(sheet):
    scaled = sheet.cells(in_units)
    return replace(scaled, rows=[[unit_of(name) for name in sheet.names], *scaled.rows])


def aligned(sheet, justify):
    rows = [sheet.names, *sheet.rows]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return "\n".join([*sheet.above, *("".join(map(justify, row, widths)) for row in rows), ""])


def resaved(sheet, delimiter):
    """As a spreadsheet saves it again: the header lines are cut into cells and padded."""
    above = [(line.split(",") + [""] * len(sheet.names))[: len(sheet.names)] for line in sheet.above]
    return Sheet([], above[0], [*above[1:], sheet.names, *sheet.rows]).text(delimiter, "\r\n")


def workbook(sheet, corner=0):
    book = openpyxl.Workbook()
    book.active.append(["Measured on the second prober"])
    page = book.create_sheet("Data")
    for row in [*[[]] * corner, *([line] for line in sheet.above), sheet.names, *sheet.rows]:
        page.append([None] * corner + [float(cell) if is_number(cell) else cell for cell in row])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def gaps(sheet):
    empty = [""] * len(sheet.names)
    return replace(sheet, rows=[[], *sheet.rows[:5], empty, [], *sheet.rows[5:], empty, []])


WAYS = {
    "BOM": lambda s: with_units(s).text().encode("utf-8-sig"),
    "UTF-16": lambda s: with_units(s).text("\t", "\r\n").encode("utf-16"),
    "UTF-16 without a BOM": lambda s: with_units(s).text().encode("utf-16-be"),
    "Windows-1252": lambda s: with_units(s).text(end="\r\n").encode("cp1252"),
    "DOS code page": lambda s: with_units(s).text(end="\r\n").encode("cp850"),
    "GBK": lambda s: with_units(s).text().replace("µ", "μ").encode("gbk"),
    "Shift JIS": lambda s: with_units(s).text().replace("µ", "μ").encode("cp932"),
    "carriage returns": lambda s: s.text(end="\r"),
    "doubled carriage returns": lambda s: s.text(end="\r\r\n"),
    "semicolons": lambda s: s.text(";"),
    "semicolons, decimal commas": lambda s: with_commas(s).text(";"),
    "tabs, decimal commas": lambda s: with_commas(s).text("\t"),
    "quoted decimal commas": lambda s: with_commas(s).text(),
    "tabs": lambda s: s.text("\t"),
    "bars": lambda s: s.text("|"),
    "all quoted": lambda s: s.text(quoting=csv.QUOTE_ALL),
    "spaces after commas": lambda s: s.text().replace(",", ", "),
    "aligned right": lambda s: aligned(with_units(s), str.rjust),
    "aligned left": lambda s: aligned(s, str.ljust),
    "aligned, decimal commas": lambda s: aligned(with_commas(s), str.rjust),
    "single spaces": lambda s: s.text(" "),
    "titles": lambda s: "Lot 7 wafer 3, second run\n\nOperator: night shift\n" + s.text(),
    "settings without #": lambda s: replace(s, above=[a[2:].replace(" = ", ": ") for a in s.above]).text(),
    "settings as cells": lambda s: replace(s, above=[a[2:].replace(" = ", ";") for a in s.above]).text(";"),
    "names in a comment": lambda s: replace(s, names=["# " + s.names[0], *s.names[1:]]).text(),
    "footer": lambda s: s.text() + "\nEnd of data\n",
    "row of units": lambda s: with_unit_row(s).text(),
    "empty rows": lambda s: gaps(s).text(),
    "empty column": lambda s: s.text(end=",\n"),
    "names once more": lambda s: replace(s, rows=[*s.rows[:9], s.names, *s.rows[9:]]).text(),
    "capitals": lambda s: replace(s.renamed(str.upper), above=[a.upper() for a in s.above]).text(),
    "units in brackets": lambda s: with_units(s, "{} [{}]").text(),
    "units after a slash": lambda s: with_units(s, "{}/{}").text(),
    "units after an underscore": lambda s: with_units(s, "{}_{}").text(),
    "units in the values": lambda s: s.cells(lambda n, c: f"{in_units(n, c)} {unit_of(n)}".strip()).text(),
    "suffixes": lambda s: s.cells(lambda n, c: in_units(n, c) + "n" if n in ("l", "id") else c).text(),
    "usual names": lambda s: s.renamed(lambda name: USUAL_NAMES.get(name, name)).text(),
    "typographic minus": lambda s: s.cells(lambda _, cell: cell.replace("-", "−")).text(),
    "saved again by Excel": lambda s: resaved(s, ","),
    "saved again in Germany": lambda s: resaved(s, ";"),
    "Excel": workbook,
    "Excel, off the corner": lambda s: workbook(with_unit_row(s), corner=2),
}
