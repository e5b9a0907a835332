"""A CSV file saved again, as spreadsheets save it."""

import csv
import datetime
import io
import re

import openpyxl

FORMS = ("semicolons", "tabs", "workbook")


def saved_again(path, form, folder):
    raw = path.read_bytes()
    text = raw.decode("cp932" if "slots" in path.name else "utf-8")
    rows = list(csv.reader(io.StringIO(text), delimiter=";" if ";" in text[:20] else ","))
    if form == "workbook":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([_typed(cell) for cell in row])
        book.save(folder / "again.xlsx")
        return folder / "again.xlsx"
    if form == "semicolons":
        rows = [[re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]
    encoding, separator = ("utf-8-sig", ";") if form == "semicolons" else ("utf-16", "\t")
    with (folder / "again.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows([*row, ""] for row in [*rows, []])
    return folder / "again.csv"


def _typed(cell):
    for kind in (lambda text: float(text.replace(",", ".")), datetime.datetime.fromisoformat):
        try:
            return kind(cell)
        except ValueError:
            continue
    return {"True": True, "False": False}.get(cell, cell)
