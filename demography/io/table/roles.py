"""The one table of roles: what a column can hold, the headings under which it is found unasked, and codes for missing.

The headings are frozen, since a new one could take a column in somebody's file for what it is not. Any other heading
is declared, as in `year_column`.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from demography.io.formats.cells import is_number
from demography.names import key

YEAR_MARK = "{year}"  # stands for the year in a heading, where a table has a column for each
# Numbers that field sheets use for "not recorded", in any column.
MISSING_CODES = (-99, -999, -9999, 999, 9999, 99999, 999999)
YEARS_IN = {"day": 1 / 365.25, "week": 7 / 365.25, "month": 1 / 12, "year": 1, "yr": 1, "annual": 1}

_UNIT = re.compile(r"(?i)[(\[](?!t)[^)\]]*[)\]]$|%$")  # as in "size (cm)", but not "size (t+1)"


@lru_cache(maxsize=4096)
def heading_key(heading: str) -> str:
    """The words of a heading. So "Size next", size_next and R's size.next are one, as are stage_t and "Stage (t)"."""
    text = re.sub(r"(?<=t) ?[-−–] ?1", " minus1", key(heading))  # size_t-1 comes before size_t, unlike size_t1
    text = re.sub(r"^n ?[°#]$", "no", text)  # N° numbers the rows, where N counts individuals
    return " ".join(re.findall(r"[^\W_]+|[%<>=≤≥≠!]", text))


class Usual(NamedTuple):
    """Headings that are equally likely, as a regular expression for their `heading_key`. Its spaces are optional."""

    pattern: str
    may_have_unit: bool = False

    def fits(self, heading: str) -> bool:
        heading = heading.replace(YEAR_MARK, "")
        spellings = [heading, _UNIT.sub("", heading)] if self.may_have_unit else [heading]
        return any(re.fullmatch(self.pattern.replace(" ", " ?"), heading_key(each)) for each in spellings)


class Role(NamedTuple):
    """What a column holds, and its `usual` headings, the likeliest first. Users declare it as `NAME_column`."""

    name: str
    usual: tuple[Usual, ...]

    def fits(self, heading: str) -> bool:
        """Whether this is one of the role's usual headings."""
        # A large grid asks this of each of its numbers, so those are turned away at once.
        return not is_number(heading) and any(usual.fits(heading) for usual in self.usual)

    def likeliest(self, headings: Iterable[str]) -> list[str]:
        """The headings that fit best. If there are several, the user must choose."""
        headings = list(headings)
        return next((found for usual in self.usual if (found := list(filter(usual.fits, headings)))), [])

    def with_its_name(self) -> "Role":
        """The same role, which is found first under its own name."""
        return Role(self.name, (Usual(heading_key(self.name)), *self.usual))

    def then(self, other: "Role") -> "Role":
        """The same role, which is also found under the headings of another."""
        return Role(self.name, self.usual + other.usual)


def _ranked(name: str, headings: str, *, unit: bool = False) -> Role:
    """A role of which the earliest heading is taken, where a table has several."""
    return Role(name, tuple(Usual(heading, unit) for heading in headings.split(", ")))


def _measured(name: str, pattern: str) -> Role:
    """A role whose heading may end in a unit, as in "size (cm)"."""
    return Role(name, (Usual(pattern, may_have_unit=True),))


def _counted(name: str, things: str) -> Role:
    """A role whose heading may say that it counts, as in n_seeds, "No. of seeds" or "Seeds (total)"."""
    count = "(n|no|num|number|of|count|total)"
    return Role(name, (Usual(rf"({count}\s)*({things})(\s{count})*"),))


def _rate(name: str, pattern: str) -> Role:
    """A role whose heading may have a unit of time or a word such as "rate" anywhere, as in "annual survival rate"."""
    gap = rf"(?:(?:in\s|per\s)?(?:{'|'.join(YEARS_IN)})(?:s|ly)?|rates?|probability|age\sspecific|\s)*+"
    return Role(name, (Usual(f" (?:{pattern}) ".replace(" ", gap)),))


def _symbol(symbol: str, words: str) -> str:
    """A symbol of life tables, alone or with its name on either side, as in "Survivorship (lx)"."""
    return f"(({words}) )?{symbol} x|{symbol} x ({words})"


def _year(first: Role) -> Role:
    """Any plain word for the year serves every reader. Each has looser ones too, which may mislead the others."""
    plain = "year (ad|ce|yyyy), years, yr, year t, year x, survey year, census year, start year, matrix start year"
    # Other words in brackets may make it something else, as in "Year (planted)" or "Years (since fire)".
    return _ranked("year", "year").then(first).then(_ranked("year", plain))


# Any table
YEAR = _year(_ranked("year", "years, yr, year t, year x, environment, period, interval, census, time"))
NEXT_YEAR = _ranked("next_year", "year t 1, year y, next year, year next")
SITE = _ranked("group", r"(site|plot|transect|colony|population|location|region|species|sex|treatment)(\sname|\sid)?")
# Looser than SITE, so it may raise a doubt or name what tells rows apart, but is no ground for a refusal.
GROUP = _ranked(
    "group",
    ".*(site|plot|treat|trt|species|pop|habitat|block|transect|quad|locat|local|region|group|sex|patch|island"
    "|stand(?!ard)).*",
)
TAG = _ranked("id", ".*id|.*(tag|genet|ramet|plant|individ|animal).*")

# Matrices, and individuals by stage
FROM = _ranked("stage", "from, from stage, stage from, from class, source, origin, col, column, var2")
TO = _ranked("fate", "to, to stage, stage to, to class, target, destination, row, var1")
STAGE = _ranked("stage", "stage, stage t, stage t0, stage0, stage1, stage now, class, state, age, size class")
FATE = _ranked("fate", r"fate, next stage, stage next, stage t\s1, stage t1, stage2, class next, next class")
FIRST_STAGE, NEXT_STAGE = STAGE.then(FROM), FATE.then(TO)
PART = _ranked("part", "part, type, kind, component, process, matrix")
VALUE = _ranked("value", "value, rate, entry, element, probability, prob, a ij, estimate, transition")
INDIVIDUALS = _ranked("count", "count, n, freq, frequency, individuals")
SURVIVED = _ranked("survived", "survival, survived, surv, alive")
OFFSPRING = _counted("offspring", "offspring|recruits|births|daughters|young|fecundity|fertility|seedlings|calves")
# These measure effort: few of them are alive as recruits at the next census.
EFFORT_WORDS = "fruits?|seeds?|flowers?|eggs?|cones?|pods?|capsules?|inflorescences?"
EFFORT = _counted("offspring", EFFORT_WORDS)

# Individuals by size
SIZE_ROLES = {
    role.name: role
    for role in (
        _measured("size", "size|size t|size t 0|size 0|z|first size|initial size"),
        _measured("next_size", "next size|size next|size t 1|size 1|z 1|z next|final size"),
        _measured("survived", "survived|survival|surv|alive"),
        _measured("reproduced", "reproduced|repro|repr|reproduction|reproductive|flowered|flowering"),
        _measured("offspring", "off spring|flowers|flower n|n flowers|seeds|fruits|eggs|fec|fecundity"),
        _year(_ranked("year", "year, yr, year t", unit=True)),
        _measured("covariate", "co variate"),
    )
}

# Life tables, and vital rates by stage. Sx and Fx are absent: each means three different things in the textbooks.
_SURVIVORSHIP = "survivorship|survival|proportion (alive|surviving)"
RATE_ROLES = {
    role.name: role
    for role in (
        _rate("age", "x|ages? (class)? x?|x age|old"),
        _rate("stage", "(life)? stages? (class|name)?|(size)? class|state"),
        _rate("nx", _symbol("n", "number (alive|surviving)?|survivors")),
        _rate("lx", f"({_symbol('l', _SURVIVORSHIP)}|survivorship) (%|per 10+)?"),
        _rate("px", f"({_symbol('p', 'survival')}) %?"),
        _rate("qx", f"({_symbol('q', 'mortality')}) %?"),
        _rate("fertility", f"{_symbol('[mb]', 'fecundity|fertility|maternity')}|fecundity|fertility"),
        _rate("survival", "surv(ival)? %?"),
        _rate("growth", "(growth|maturation) %?"),
        _rate("duration", "(stage)? duration"),
    )
}

# Yearly counts. Not N or total: beside other numbers, those may be a sample size or one part of the population.
COUNT = _measured("count", "count|counts|abundance|population size")
STANDARD_ERROR = _measured("error", "s e|std err|std error|standard error")
YEAR_OF_COUNT = _year(
    _ranked("year", "year, years, yr, survey year, census year, winter, date, survey date", unit=True)
)
