"""The stage, fate and year of every record, as numbers."""

import numpy as np

from demography.checks import Array
from demography.io import vocabulary as words
from demography.io.block import check_count
from demography.io.columns import Columns
from demography.io.options import COUNT, SURVIVED, YEAR, Options
from demography.io.records import Records
from demography.io.sheet import Date, Unreadable, counted, key

NEW = UNKNOWN = -1  # a blank stage, and a blank fate
DEAD = -2


class Fates:
    """`stage`, `fate` and `year` are positions in `stages` and `years`; a row stands for `count` individuals."""

    def __init__(self, tables: list[tuple[str, Columns]], options: Options) -> None:
        self.tables = [columns for _, columns in tables]
        self._names: dict[str, str] = {}
        self._mentions: dict[str, str] = {}
        self._positions: dict[str, int] = {}
        years: dict[str, int] = {}
        starting = {
            words.stage_key(label) for table in self.tables for label in set(table.records.text(table["stage"]))
        }
        # D could be dormant, and 0 an age, but then somebody would start there.
        self._deaths = {*words.DEAD, *({"d", "x", "0"} - starting), words.stage_key(options.dead)} - {"", "blank"}
        parts = []
        for name, columns in tables:
            records, origin, target, year = columns.records, columns["stage"], columns["fate"], columns.find(YEAR)
            labels = columns.years(year) if year else [name] * len(records)
            stage = self._coded(records, origin)
            fate = self._fates(columns, stage, options)
            when = np.array([years.setdefault(label, len(years)) for label in labels])
            parts.append((stage, fate, when, _counts(columns)))
            records.sheet.note(
                f"read as {counted(len(records), 'record')}, with the stage in {origin!r} and the fate in {target!r}"
                + (f", by {year!r}." if year else ".")
            )
        self.stage, self.fate, self.year, self.count = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.stages, self.years = list(self._names.values()), list(years)
        if all(year.isdecimal() for year in years):  # records are often sorted by individual
            order = np.argsort([int(year) for year in years])
            self.years, self.year = [self.years[index] for index in order], np.argsort(order)[self.year]
        if not self.stages:
            first = self.tables[0]
            raise Unreadable(f"{first.sheet.title} has no living stage. Check the column {first['stage']!r}.")

    def _coded(self, records: Records, name: str) -> Array:
        labels, codes = records.text(name), {"": UNKNOWN}
        for index, label in enumerate(labels):
            if label not in codes:
                own = words.stage_key(label)
                if own not in self._deaths and own not in self._names:
                    self._names[own], self._mentions[own] = words.stage_name(label), records.where(index, name)
                    self._positions[own] = len(self._positions)
                    check_count(records.sheet.title, len(self._names))
                elif own in self._deaths and own not in words.DEAD:
                    records.sheet.note(f"{label!r} was read as dead.")
                codes[label] = self._positions.get(own, DEAD)
        if any(isinstance(cell, Date) for cell in records.cells(name)):
            records.sheet.note("some stage names are dates, as Excel makes of 1-2. Type them again as text.", warn=True)
        return np.array([codes[label] for label in labels])

    def _fates(self, columns: Columns, stage: Array, options: Options) -> Array:
        records, target = columns.records, columns["fate"]
        fate, living = self._coded(records, target), stage >= 0
        if survived := columns.find(SURVIVED):
            alive = records.flags(survived)
            contradicted = living & np.where(fate >= 0, alive == 0, (fate == DEAD) & (alive == 1))
            columns.refuse(contradicted, survived, f"this contradicts {target!r}. Correct one of them")
            fate[living & (alive == 0)] = DEAD
        blank = living & (fate == UNKNOWN)
        if key(options.dead) == "blank":
            fate[blank] = DEAD
            records.sheet.note(f"{counted(int(blank.sum()), 'blank fate')} counted as deaths.")
        elif blank.any() and not (fate == DEAD).any() and not options.dead:
            raise Unreadable(
                f"{columns.where(blank, target)}: the fate is blank, and nobody is marked dead. If "
                "blanks are deaths, set dead to 'blank'. If they are unknown fates, set dead to 'dead'."
            )
        dropped = {
            "whose fate is unknown; if those died, set dead to 'blank'": living & (fate == UNKNOWN),
            "with no living stage at either census": ~living & (fate < 0),
            "that come back from the dead": (stage == DEAD) & (fate >= 0),
        }
        for reason, rows in dropped.items():
            if rows.any():
                lines = records.sheet.rows_named(map(records.row, np.flatnonzero(rows).tolist()))
                records.sheet.note(f"left out {counted(int(rows.sum()), 'record')} ({lines}) {reason}.", warn=True)
        if new := int(((stage == NEW) & (fate >= 0)).sum()):
            records.sheet.note(f"{counted(new, 'record')} with no first stage counted as new recruits.")
        return fate

    def mention(self, stage: int) -> str:
        """Where a stage first appears."""
        return list(self._mentions.values())[stage]


def _counts(columns: Columns) -> Array:
    records, name = columns.records, columns.find(COUNT)
    if not name:
        return np.ones(len(records))
    counts = columns.counts(name)
    columns.refuse(
        counts != np.rint(counts),
        name,
        "this is not a number of individuals. Give a whole number; or, if the column holds rates, set "
        "value_column to it",
    )
    records.sheet.note(
        f"each row stands for as many individuals as {name!r} says, each with that row's offspring.", warn=True
    )
    return counts
