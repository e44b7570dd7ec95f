"""Loading an .RData, .rda or .rds file with rdata, which only parses it: none of its code is run.

The format is in "R Internals", section 1.8.
"""

import re
import warnings
from typing import Any

import numpy as np

from demography.findings import Place
from demography.io.formats.sheet import check_size

R_SUFFIXES = (".rdata", ".rda", ".rds")
# Each text takes some 350 bytes once parsed, however few it takes in the file.
MOST_TEXTS = 5_000_000
SAVE_AGAIN = 'In R, save the data alone, with saveRDS(x, "x.rds") and no other options.'
_HEADER = re.compile(rb"(?:RDX[23]\n)?X\n\0\0\0[\2\3]")
# The bytes that open a text in ASCII, UTF-8 or Latin-1, and those of a missing text.
_TEXT_OPENINGS = (b"\0\4\0\x09", b"\0\0\x80\x09", b"\0\0\x40\x09", b"\0\0\0\x09\xff\xff\xff\xff")


def is_r_file(name: str, content: bytes) -> bool:
    """Whether a file is one of R's, by its name or by its unpacked `content`."""
    return name.lower().endswith(R_SUFFIXES) or bool(_HEADER.match(content))


def load_r(name: str, content: bytes) -> Any:
    """The unpacked `content` as rdata parses it. A damaged file can raise nearly anything."""
    from rdata import parser

    if not _HEADER.match(content):
        raise Place(name).refusal("unknown format", f"this is not an R file of the usual kind. {SAVE_AGAIN}")
    if sum(map(content.count, _TEXT_OPENINGS)) > MOST_TEXTS:
        remedy = "Keep only the data to analyse, or save it with write.csv."
        raise Place(name).refusal(
            "too large", f"there are more than {MOST_TEXTS:,} texts, which is the limit. {remedy}"
        )
    numbers = 0

    def sequence(state: Any) -> tuple[Any, Any]:
        """R stores 1:n as three numbers. rdata would expand any n, and cuts n:1 short."""
        nonlocal numbers
        length, start, step = map(int, state.value)
        numbers += abs(length)
        check_size(name, 0, 0, numbers)
        info = parser.RObjectInfo(parser.RObjectType.INT, object=False, attributes=False, tag=False, gp=0, reference=0)
        return info, start + step * np.arange(length)

    # Numbers that R was yet to turn into text, as in as.character(1:3), stay numbers.
    unwrap = parser.DEFAULT_ALTREP_MAP[b"wrap_real"]
    short_forms = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": unwrap, b"wrap_list": unwrap}
    short_forms |= {b"compact_intseq": sequence, b"compact_realseq": sequence}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # of file extensions, and tags on functions
        return parser.parse_data(content, altrep_constructor_dict=short_forms)
