"""A life cycle, and what each of its regressions has to explain.

With survival s, the chance of reproducing p, and offspring b, a plant of size z leaves

    survivors  s, or s (1 - p) where flowering is fatal
    offspring  p b, or s p b where only survivors breed

Fatal flowering is written in two ways. If most that flower are marked alive, or flowering is blank for the other dead,
they first survive and then flower: both rules hold. Otherwise p is fitted to all and s to the others: only the first
holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from demography import checks, matching
from demography.checks import Array
from demography.estimation.missed import Sightings
from demography.estimation.sizes.families import CHANCE, COUNT, SIZE
from demography.estimation.sizes.size_records import SizeRecords
from demography.estimation.transitions import DORMANT, Outcome
from demography.findings import Check, Refusal, Undefined

FAMILIES = {
    "survival": CHANCE,
    "growth": SIZE,
    "reproduction": CHANCE,
    "offspring": COUNT,
    "recruit": SIZE,
    "dormancy": CHANCE,  # of a survivor
    "dormant_survival": CHANCE,
    "staying_dormant": CHANCE,
    "waking": SIZE,
}
MAIN_RATES = ("survival", "growth", "reproduction", "offspring", "recruit")  # all but those of dormancy
FEWEST_RECRUITS = 3
MOST_YEARS = 200
UNLIKELY = 0.001


def label(rate: str) -> str:
    """The words for a rate in a table or a plot."""
    names = {"recruit": "recruits' size", "waking": "size on waking", "growth_variance": "spread of growth"}
    return names.get(rate, rate.replace("_", " "))


class SeedBank(NamedTuple):
    """The chance that a new seed enters; and that one in the bank stays to the next census, or is a recruit then."""

    entering: float
    staying: float
    emerging: float


class Cycle(NamedTuple):
    """The kind of life cycle: whether flowering kills, whether only survivors breed, and which other states exist."""

    is_fatal: bool = False
    survivors_breed: bool = False
    has_dormancy: bool = False
    seed_bank: SeedBank | None = None


def checked_bank(chances: Sequence[float] | None) -> SeedBank | None:
    """The argument `seed_bank` as three possible chances, or None if there is no bank."""
    if chances is None:
        return None
    values = checks.array("seed_bank", matching.in_order("seed_bank", chances, SeedBank._fields))
    if values.shape != (3,):
        text = f"seed_bank is {chances!r}. Give three chances: of entering it, staying, and emerging."
        raise Refusal("not three chances", text, parameters=["seed_bank"])
    named = zip(SeedBank._fields, values, strict=True)
    bank = SeedBank(*(checks.number(f"In seed_bank, the chance of {name}", value, 0, 1) for name, value in named))
    if bank.staying + bank.emerging > 1 + checks.ROUNDING or bank.staying == 1:
        text = (
            f"In seed_bank, staying is {bank.staying:g} and emerging {bank.emerging:g}. Both are shares of the seeds "
            "in the bank at one census: keep their sum to 1 at most, and staying below 1."
        )
    elif not bank.entering or not bank.emerging:
        text = f"seed_bank is {list(bank)}, so no seed passes through it. Raise the 0, or leave it empty."
    else:
        return bank
    raise Refusal("impossible seed bank", text, parameters=["seed_bank"])


class Flowering(NamedTuple):
    """How many `flowered`, how many of those `persisted`, and the chance that none would if flowering were harmless."""

    flowered: int
    persisted: int
    chance_of_none: float

    @property
    def looks_fatal(self) -> bool:
        return not self.persisted and self.chance_of_none < UNLIKELY


def has_flowered(records: SizeRecords) -> Array:
    """For each record, 1 if it reproduced, 0 if it did not, and NaN if that is unknown."""
    if "reproduced" in records.columns or records.is_shared_by_size:
        return records.reproduced
    return np.where(np.isnan(records.offspring), np.nan, records.offspring > 0)


def flowering(records: SizeRecords) -> Flowering:
    """The evidence in the records on whether flowering is fatal."""
    records = records.of("survival")
    is_followed, flowered = np.isfinite(records.survived), has_flowered(records) == 1
    is_seen = ~np.isnan(records.transitions.next_state[records.source])
    if not is_seen[is_followed].any():  # the table has fates, and growth was measured elsewhere
        is_seen = records.survived == 1
    others = is_seen[is_followed & ~flowered]
    count = int((is_followed & flowered).sum())
    chance = (1 - others.mean()) ** count if len(others) else 1
    return Flowering(count, int((is_followed & flowered & is_seen).sum()), chance)


def _most(flags: Array) -> bool:
    return bool(2 * flags.sum() > len(flags))


@dataclass(frozen=True, eq=False)
class Observations:
    """The data behind each regression.

    Its rows are those of the `records`, then one for each interval that began dormant, then those of any other tables.
    """

    records: SizeRecords
    is_fatal: bool
    seed_bank: SeedBank | None

    @cached_property
    def _dormant(self) -> Array:
        steps = self.records.transitions
        return np.flatnonzero((steps.state == DORMANT) & ~steps.having(Outcome.UNFOLLOWED))

    def __len__(self) -> int:
        return sum(map(len, self.records.tables)) + len(self._dormant)

    @cached_property
    def table(self) -> Array:
        """The position of each row's table among the records' `tables`."""
        lengths = [len(self.records) + len(self._dormant), *map(len, self.records.apart.values())]
        return np.repeat(np.arange(len(lengths)), lengths)

    def _placed(self, values: Array, table: SizeRecords) -> Array:
        """A column of one table, with NaN in all the other rows."""
        column = np.full(len(self), np.nan)
        start = np.searchsorted(self.table, self.records.tables.index(table))
        column[start : start + len(values)] = values
        return column

    def column(self, role: str) -> Array:
        """The "size" or the "covariate" of every row. It is NaN in the dormant rows."""
        own, *others = (getattr(table, role) for table in self.records.tables)
        return np.concatenate([own, np.full(len(self._dormant), np.nan), *others])

    def _of_transitions(self, values: Array) -> Array:
        return values[np.append(self.records.source, self._dormant)]

    @cached_property
    def _sightings(self) -> dict[int, Sightings]:
        """The sightings of each table that allows for some that were missed, by its position."""
        found = {}
        for place, table in enumerate(self.records.tables):
            is_doomed = np.zeros(len(table.transitions), bool)
            is_doomed[table.source] = self.is_fatal & (has_flowered(table) == 1)
            if (sightings := Sightings(table.transitions, is_doomed)).is_allowed_for:
                found[place] = sightings
        return found

    def with_detection_of(self, weights: Array) -> "Observations":
        """The same rows, with any allowance for missed sightings made again from a resample's `weights`."""
        if not self._sightings:
            return self
        tables = self.records.tables
        for place, sightings in self._sightings.items():
            table, own, year = tables[place], weights[self.table == place], self.year[self.table == place] + 1
            # Detection is pooled over the years, so its doubt is from the individuals, whatever each year's weight.
            mean = np.bincount(year, own)[year] / np.bincount(year)[year]
            own = np.divide(own, mean, out=np.ones(len(own)), where=mean > 0)
            source = table.source if place else np.append(table.source, self._dormant)
            survived, weight = sightings.allowance(np.bincount(source, own, len(table.transitions)))
            steps, rows = replace(table.transitions, survived=survived), table.source
            tables[place] = replace(table, survived=survived[rows], weight=weight[rows], transitions=steps)
        apart = dict(zip(self.records.apart, tables[1:], strict=True))
        return replace(self, records=replace(tables[0], apart=apart))

    @cached_property
    def size(self) -> Array:
        return self.column("size")

    @cached_property
    def individual(self) -> Array:
        """The number of each row's individual, from 0. A row without a name is an individual of its own."""
        numbers: dict[object, int] = {}
        names = self._of_transitions(self.records.transitions.individual).tolist()
        for rate, table in self.records.apart.items():  # a tag in another table is another individual
            names += [name and (rate, name) for name in table.transitions.individual[table.source].tolist()]
        return np.array([numbers.setdefault(name or row, len(numbers)) for row, name in enumerate(names)])

    @cached_property
    def year(self) -> Array:
        """The position of each row's year in the records' `years`, or -1 if it has none."""
        places = {name: place for place, name in enumerate(self.records.years)}
        names = [self._of_transitions(self.records.transitions.year), *(each.year for each in self.records.tables[1:])]
        return np.array([places.get(name, -1) for name in np.concatenate(names)])

    def checked_years(self) -> list[str]:
        """The names of the years. `Undefined` says why, if they cannot each have a model of their own."""
        records, years = self.records, self.records.years
        if "year" not in records.columns:
            raise Undefined("Nothing is known of how years differ: the table has no year column.")
        if not 2 <= len(years) <= MOST_YEARS:
            raise Undefined(f"The table has {len(years)} year(s). Variation between years needs 2 to {MOST_YEARS}.")
        has_parents = np.isin(years, records.year[~records.is_recruit])
        if not has_parents.all():
            raise Undefined(
                f"Year {years[has_parents.argmin()]!r} has recruits but no parents. Label every row, recruits too, "
                "with the year in which its interval starts."
            )
        return years

    def year_checks(self) -> list[Check]:
        """A failed check if the records have several years, but the years cannot have their effects."""
        try:
            if len(self.records.years) > 1:
                self.checked_years()
        except Undefined as reason:
            message = (
                f"{reason} As it is, there is no λs, and λ's interval and the risk leave out how years differ. To pool "
                "the years on purpose, set year_column to 'none'."
            )
            return [Check("year effects", False, message, parameters=["year_column"])]
        return []

    @cached_property
    def cycle(self) -> Cycle:
        """The life cycle, as declared and as the records show it. The top of this file gives the rules."""
        records = self.records.of("survival")
        flowered = has_flowered(records)
        if self.is_fatal:
            marks = records.survived[(flowered == 1) & np.isfinite(records.survived)]
            other_dead = flowered[(flowered != 1) & (records.survived < 1)]
            survivors_breed = _most(marks == 1) or _most(np.isnan(other_dead))
        else:
            survivors_breed = records.reproduction_census == "second"
        return Cycle(self.is_fatal, survivors_breed, bool(self._dormancy), self.seed_bank)

    @cached_property
    def _dormancy(self) -> dict[str, Array]:
        """The responses of the four rates of dormancy; or none, if too few individuals were seen to wake."""
        steps = self.records.transitions
        following = self._of_transitions(steps.next_state)
        was_dormant = np.arange(len(following)) >= len(self.records)
        sleeps = np.where(self._of_transitions(steps.having(Outcome.SURVIVED)), following == DORMANT, np.nan)
        waking = np.where(was_dormant & np.isfinite(following), following, np.nan)
        survived = np.where(was_dormant, self._of_transitions(steps.survived), np.nan)
        if len(np.unique(waking[np.isfinite(waking)])) < FEWEST_RECRUITS or np.isnan(survived).all():
            return {}
        return {
            "dormancy": np.where(was_dormant, np.nan, sleeps),
            "dormant_survival": survived,
            "staying_dormant": np.where(was_dormant, sleeps, np.nan),
            "waking": np.log(waking) if self.records.log_scale else waking,
        }

    def rows(self, rate: str) -> tuple[Array, Array]:
        """The sizes and the responses of the rows in which `rate` was observed."""
        is_known = np.isfinite(self.responses[rate])
        return self.size[is_known], self.responses[rate][is_known]

    @cached_property
    def responses(self) -> dict[str, Array]:
        """The response of each rate that the table can show. It is NaN in the rows that say nothing of that rate."""
        sources = {rate: self.records.of(rate) for rate in MAIN_RATES}
        if self.is_fatal:  # flowering is then a cause of death, and so belongs with the other causes
            sources["reproduction"] = sources["survival"]
        found = {rate: self._responses_in(table)[rate] for rate, table in sources.items()}
        if not (found["reproduction"] == 0).any():
            del found["reproduction"]
        elif "reproduced" not in sources["offspring"].columns:
            # Another table gives the chance of reproducing, so the zeros here would count a second time.
            found["offspring"] = np.where(found["offspring"] > 0, found["offspring"], np.nan)
        if "offspring" not in sources["offspring"].columns:
            del found["offspring"]
        found |= self._dormancy
        return {rate: self._placed(values, sources.get(rate, self.records)) for rate, values in found.items()}

    def _responses_in(self, records: SizeRecords) -> dict[str, Array]:
        """What one table says of each rate, under this life cycle."""
        cycle, found = self.cycle, {rate: records.response(rate) for rate in MAIN_RATES}
        if cycle.is_fatal:
            flowered = found["reproduction"] = has_flowered(records)
            found["offspring"] = np.where(flowered == 1, records.offspring, np.nan)
            marked = np.where(np.isfinite(records.survived) & cycle.survivors_breed, 1, np.nan)
            found["survival"] = np.where(flowered == 1, marked, records.survived)
        if cycle.survivors_breed:
            for rate in ("reproduction", "offspring"):
                found[rate] = np.where(found["survival"] < 1, np.nan, found[rate])
        return found
