"""A text file as sheets: a delimited table, or the matrices that R or MATLAB printed."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace

from demography.findings import Notes, Place
from demography.io.formats.decoding import decoded
from demography.io.formats.matlab import read_matlab
from demography.io.formats.printed_r import read_printed_r
from demography.io.formats.sheet import Sheet, check_size
from demography.io.formats.variables import chosen_variables
from demography.io.guess.delimiter import guess_delimiter, restore_corner, with_comments_quoted
from demography.io.guess.vocabulary import part_named

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_PADDING = ' \t\n,;|"'  # all that a spreadsheet writes for empty cells
_MOST_SPARE_COLUMNS = 10  # the last columns of a matrix may be blank


def read_text(name: str, content: bytes, wanted: Sequence[str], encoding: str | None, notes: Notes) -> list[Sheet]:
    """The sheets of a text file. Only R's and MATLAB's can have several, among which `wanted` chooses."""
    text = plain_text(name, content, encoding, notes)
    # A spreadsheet can save a million empty rows below the data.
    if (end := text.find("\n", len(text.rstrip(_PADDING)))) > 0:
        text = text[: end + 1]
    check_size(name, sum(1 for line in io.StringIO(text) if line.strip(_PADDING)) - 1, 0, 0)
    if printed := read_matlab(name, text, notes) or read_printed_r(name, text, notes):
        sheets = [replace(sheet, name=title) for title, sheet in chosen_variables(name, printed, wanted)]
        if len(printed) == 1 and not wanted and part_named(sheets[0].name) in ("", "whole"):
            sheets[0].name = ""  # a lone matrix goes by the name of its file, which says more than "A"
        return sheets
    return [read_delimited(name, text, notes)]


def plain_text(name: str, content: bytes, encoding: str | None, notes: Notes) -> str:
    """The text of a file, with one kind of line end and without invisible characters."""
    text = _INVISIBLE.sub("", decoded(name, content, encoding, notes)).rstrip("\x1a\x00")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"(?m)^```\w*$", "", text)  # Markdown's fences, around a table that was pasted
    if "\x00" in text or re.match(r"(?i)\s*(<\?xml|<!doctype|<html|<table|%PDF|\{\\rtf)", text):
        remedy = "Open it in a spreadsheet and save it as CSV or xlsx, or set encoding."
        raise Place(name).refusal("not text", f"this is not a table in plain text. {remedy}", "encoding")
    return text


def read_delimited(name: str, text: str, notes: Notes, delimiter: str = "") -> Sheet:
    """A table from its text. The delimiter is guessed if neither the file nor the caller declares it."""
    if declared := re.match(r'(?i)"?sep=([^\n"])"?[,;\t]*\n', text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    delimiter = delimiter or guess_delimiter(text)
    if delimiter != " ":
        check_size(name, 0, 0, sum(line.rstrip(_PADDING).count(delimiter) for line in io.StringIO(text)))
    sheet = Sheet(name, "", [], [], notes, delimiter)
    lines = with_comments_quoted(io.StringIO(text), delimiter)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line, cells, widest = 1, 0, 0
    try:
        # A spreadsheet hides the line that declares the delimiter.
        for shown, row in enumerate(reader, 0 if declared else 1):
            if reader.line_num > line:
                _check_quotes(sheet, row, line)
            row = [cell.strip() for cell in row]
            if any(row):
                width = len(row)
                while not row[width - 1]:
                    width -= 1
                cells, widest = cells + width, max(widest, width)
                check_size(name, 0, width, cells)
                sheet.rows.append(row)
                sheet.lines.append(line)
                sheet.spreadsheet_rows.append(shown)
            line = reader.line_num + 1
    except csv.Error:
        problem = 'a cell runs on and on. Look for a quote (") left open.'
        raise Place(name, row=line).refusal("open quote", problem) from None
    for row in sheet.rows:
        del row[widest + _MOST_SPARE_COLUMNS :]
    restore_corner(sheet, quoted=text.rstrip().rpartition("\n")[2].startswith('"'))
    return sheet


def _check_quotes(sheet: Sheet, row: list[str], line: int) -> None:
    """Refuse a cell of several lines that looks like whole rows, which a stray quote has swallowed."""
    needed = max(len(sheet.rows[-1]) - 1, 1) if sheet.rows else 2
    for column, cell in enumerate(row):
        if "\n" in cell and cell.count(sheet.delimiter) >= needed and sheet.delimiter in cell.partition("\n")[2]:
            problem = 'a quote (") opens here and takes in the rows below. Remove it, or close it.'
            raise Place(sheet.file, row=line, column=column + 1).refusal("open quote", problem)
