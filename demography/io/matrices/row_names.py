"""Which matrix each row of a table belongs to: its group, its year, and its part."""

import re
from collections.abc import Sequence

from demography.io.columns import Columns
from demography.io.formats.cells import is_text
from demography.io.formats.sheet import Unreadable
from demography.io.guess import vocabulary as words
from demography.io.options import PART, YEAR, Options
from demography.io.records import column_key
from demography.io.table.conditions import rows_kept
from demography.names import key, listed

TELL_APART = (
    "Keep one; or set year_column and group_column to all the columns that tell them apart; or set keep_if to choose."
)
_YEAR = YEAR._replace(headings=(*YEAR.headings, "start year", "matrixstartyear"))  # the last is COMPADRE's


def keep_rows(columns: Columns, options: Options) -> Columns:
    """The same columns, with the rows that meet `keep_if`."""
    if not options.keep_if:
        return columns
    records = columns.records
    declared = set(map(column_key, [*options.group_column, options.year_column, *words.YEAR]))
    for heading in records.columns:
        is_naming = column_key(heading) in declared or words.GROUPING.search(key(heading))
        if is_naming and columns.years(heading, needed=False) != records.text(heading):
            raise Unreadable(
                f"{records.where(records.text(heading).index(''), heading)}: the label is written only once, so "
                "keep_if would part it from its rows. Write it in every row."
            )
    kept = Columns(records.take(rows_kept(records, options.keep_if)), columns.named)
    kept.headings = dict(columns.headings)
    return kept


def name_rows(
    columns: Columns, options: Options, values: Sequence[str], entries: Sequence[Sequence[object]] = ()
) -> tuple[list[str], list[list[str]]]:
    """Each row's group, and the columns of labels that make its title. Other columns are noted as not used.

    `values` are the headings of the rates. In a long table, `entries` are the columns that place a row in its matrix.
    """
    records, taken = columns.records, set(map(column_key, values))
    is_by_name = options.groups_by_name and not records.has("name")
    grouping = [] if options.is_one_population or is_by_name else list(map(records.heading, options.group_column))
    titles = [columns.find(_YEAR), columns.find(PART, shared=True)]
    titles = [name for name in dict.fromkeys(titles) if name and column_key(name) not in taken and name not in grouping]
    titles = [name for name in titles if any(records.text(name))]
    has_years = columns.headings.get("year") in titles
    if not grouping:
        for heading in _telling_columns(columns, titles, columns.unused(*values), entries):
            parts = set(map(words.part_named, _as_parts(list(set(records.text(heading))))))
            is_beside_year = has_years and not {"survival", "fecundity"} <= parts
            (grouping if words.GROUPING.search(key(heading)) or is_beside_year else titles).append(heading)
    groups = [" ".join(labels) for labels in zip(*map(columns.years, grouping), strict=True)] or [""] * len(records)
    labels = [columns.years(name) for name in titles]
    _note_unused(columns, columns.unused(*values, *grouping, *titles), list(zip(groups, *labels, strict=True)), options)
    is_year = [name == columns.headings.get("year") and column_key(name) not in words.PART for name in titles]
    return groups, [own if dated else _as_parts(own) for own, dated in zip(labels, is_year, strict=True)]


def _note_unused(columns: Columns, unused: list[str], matrices: list[tuple[str, ...]], options: Options) -> None:
    """A column of words that sorts whole matrices into kinds may hold sites, or only the weather."""
    count, kinds = len(set(matrices)), []
    for name in unused:
        labels = columns.records.text(name)
        is_whole = len(set(zip(matrices, labels, strict=True))) == count
        if is_whole and 1 < len(set(labels)) < count and all(map(is_text, set(labels))) and not options.group_column:
            kinds.append(name)
    advice = f" If {kinds[0]!r} tells populations apart, set group_column to it; if not, to 'none'." if kinds else ""
    if unused:
        columns.sheet.note(f"did not use {listed(unused)}.{advice}", warn=bool(kinds) and not matrices[0][0])


def _telling_columns(
    columns: Columns, titles: list[str], others: list[str], entries: Sequence[Sequence[object]]
) -> list[str]:
    """Those of `others` that tell matrices apart, or that put whole matrices at different sites."""

    def distinct(*labels: Sequence[object]) -> int:
        return len(set(zip(*labels, strict=True))) or 1

    records, years = columns.records, [columns.years(name) for name in titles]
    wordy = [name for name in others if any(map(is_text, set(records.text(name))))]
    places = [name for name in dict.fromkeys([*wordy, *others]) if words.GROUPING.search(key(name))]
    found: dict[str, list[str]] = {}
    for name in dict.fromkeys([*places, *wordy]):
        labels = columns.years(name, needed=False) if name in places else records.text(name)
        known = [*years, *found.values()]
        gain = distinct(*known, *entries, labels) / distinct(*known, *entries)
        if name not in places:
            # In a long table, a remark may tell two rows apart, but the name of a matrix does so for most.
            tells = all(labels) and (gain >= 1.5 if entries else gain > 1)
        elif name in wordy:
            is_new = all(labels) and distinct(*found.values(), labels) > distinct(*found.values())
            tells = gain > 1 or (is_new and distinct(*known, labels) == distinct(*known))
        else:
            tells = gain > 1 and all(map(str.isdigit, filter(None, labels)))
        if tells:
            found[name] = labels
    return [name for name in others if name in found]


def _as_parts(labels: list[str]) -> list[str]:
    """Processes such as stasis, growth and recruitment as survival or fecundity; any other labels as they are."""
    parts = dict.fromkeys(labels, "")
    for label in parts:
        if words.BREEDING.search(key(label)):
            parts[label] = "fecundity"
        elif words.SURVIVING.search(key(label)):
            parts[label] = "survival"
    named_otherwise = any(re.search(r"\d|(?i:clonal)", label) for label in parts)
    is_process = set(parts.values()) == {"survival", "fecundity"} and not named_otherwise
    return [parts[label] for label in labels] if is_process else labels
