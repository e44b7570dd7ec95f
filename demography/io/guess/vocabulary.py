"""The words that biologists put on stages, fates, sheets and files. The headings of columns are in table/roles.py."""

import re
from functools import lru_cache

from demography.io.formats.cells import is_number
from demography.names import key

DEAD = ("dead", "death", "deaths", "died", "mortality", "mort", "muerto", "muerta", "morto")
UNSEEN = ("not found", "not seen", "missing", "missed", "absent", "unknown", "lost", "gone", "nf", "?")

TOTAL = re.compile(r"((col|column|row|grand) ?)?(totals?|sums?)")
ASIDE = re.compile(r"n|sample size|lambda|λ|r0|growth rate|survival|(notes?|comments?|remarks?|source|ssd|w|v)")
CORNER = re.compile(r"|x|stages?|class|age|to|from|unnamed: 0|\.\.\.1|row\.?names|(to|from)\W+(to|from)")
GENERIC = re.compile(r"(v|x|col|column|row)? ?\[?,?\d+,?\]?")
NEWBORN = re.compile(r"seed|recruit|newborn|egg|hatchling|larva|\bcalf|\bcalves|\bpups?\b|fledgling|yearling|juv|young")
ADULT = re.compile(r"\b(adult|large|big|flower|reproductive|mature|old|breed)")
SUMMARY = re.compile(r"(?<![a-z])(mean|average|avg|pooled|overall)(?![a-z])|^(total|combined|all|all[ _]years)$")
DERIVED = re.compile(r"sensitivit|elasticit|variance|standard (dev|err)|(?<![a-z])(sens|elast?)(?![a-z])")
SPREAD = re.compile(r"[\s_-]*(?<![a-z])(sd|se|std|var)(?![a-z])[\s_-]*")
SURVIVING = re.compile(r"stasis|stay|growth|progression|retrogression|regression|shrink|surviv|transition|germinat")
BREEDING = re.compile(r"fecund|fertil|reproduc|recruit|birth|clonal|production")

_PARTS = {
    "survival": r"surv(?:ival)?|(?:mat)?[UPT]|[UPT]mat",
    "fecundity": r"fec(?:undit(?:y|ies))?|fert(?:ilit(?:y|ies))?|repro(?:duction)?|births|recruitment|(?:mat)?F|Fmat",
    "clonal": r"clonal|(?:mat)?C",
    "whole": r"projection|(?:mat)?A",
    "transitions": r"transitions?|growth|S",
}
_PART = re.compile("(?i)(?<![^\\W\\d_])(?:" + "|".join(f"(?P<{k}>{v})" for k, v in _PARTS.items()) + ")(?![^\\W\\d_])")
_FILLER = re.compile(r"(?i)(?<![a-z])(matri(x|ces)|rates?|and)(?![a-z])|\(\W*\)")
_DIRECTION = re.compile(r"^(from|to)\b[\s_.:]*(?=\w)|[\s_]+\(?(at |in )?(year )?t( ?\+ ?1)?\)?$")


@lru_cache(maxsize=4096)
def stage_key(label: str) -> str:
    """One key for a stage's row and column, though R made `1` into `X1`, and `small adult` into `small.adult`."""
    text = _DIRECTION.sub("", key(label).removeprefix("'"))
    text = re.sub(r"^x(?=\d)", "", text)
    if is_number(text):
        return re.sub(r"\.0+$", "", text.replace(",", "."))
    return re.sub(r"[\s_.\-–]+", " ", text).strip() or text


def stage_name(label: str) -> str:
    """A label as it is shown: without "from" or "to", or the apostrophe that keeps a formula text."""
    return re.sub(r"(?i)^(from|to)\b[\s:]+(?=\w)|^'(?=[=+\-@])", "", " ".join(label.split()))


def part_named(text: str) -> str:
    """Which part of a matrix a name speaks of, or "" if none or several."""
    matches = list(_PART.finditer(text))
    # A whole word outranks a letter, which may be a site.
    parts = {match.lastgroup for match in [match for match in matches if len(match[0]) > 1] or matches}
    if len(parts) > 1:
        parts -= {"transitions", "whole"}
    return str(parts.pop()) if len(parts) == 1 else ""


def part_word(text: str) -> str:
    """The longest word in a name that speaks of a part, or "" if none does."""
    return max((match[0] for match in _PART.finditer(text)), key=len, default="")


def without_part(text: str) -> str:
    """What is left of a name such as "U_1985" or "Survival matrix (U), 1985": the year."""
    part = part_named(text)
    same = {part, "transitions"} if part == "survival" else {part}
    rest = _FILLER.sub(" ", _PART.sub(lambda match: "" if match.lastgroup in same else match[0], text))
    return " ".join(re.sub(r"\(\W*\)|(?<=_)_+", " ", rest).split()).strip(" _-.,:;=#")


def as_parts(labels: list[str]) -> list[str]:
    """Labels of processes, such as stasis, growth and recruitment, as survival or fecundity; any others as they are."""
    parts = dict.fromkeys(labels, "")
    for label in parts:
        if BREEDING.search(key(label)):
            parts[label] = "fecundity"
        elif SURVIVING.search(key(label)):
            parts[label] = "survival"
    named_otherwise = any(re.search(r"\d|(?i:clonal)", label) for label in parts)
    is_process = set(parts.values()) == {"survival", "fecundity"} and not named_otherwise
    return [parts[label] for label in labels] if is_process else labels
