"""Loading an .RData, .rda or .rds file within the limits. None of its code is run.

rdata parses the file, but believes every length that it declares. The format is in "R Internals", section 1.8.
"""

import bz2
import gzip
import io
import lzma
import re
import warnings
from typing import Any

import numpy as np

from demography.io.formats.sheet import Unreadable, check_size, check_unpacked

R_SUFFIXES = (".rdata", ".rda", ".rds")
# Each text, vector or list takes some 350 bytes once parsed, however few it takes in the file.
MOST_OBJECTS = 5_000_000
SAVE_AGAIN = 'In R, save the data alone, with saveRDS(x, "x.rds") and no other options.'
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_HEADER = re.compile(rb"(?:RDX[23]\n)?X\n\0\0\0(?P<version>[\2\3]).{8}", re.DOTALL)

# R's codes for its types.
_BYTES_IN_NUMBER = {10: 4, 13: 4, 14: 8, 15: 16}  # logical, integer, real, complex
_TEXTS = (7, 8, 9)  # the names of built-in functions, and any other text
_VECTORS = (16, 19, 20)  # of texts, objects and expressions
# Symbol, pair, function, environment, promise, call, dots, pointer, short form.
_OBJECTS_INSIDE = {1: 1, 2: 2, 3: 2, 4: 4, 5: 2, 6: 2, 17: 2, 22: 2, 238: 3}
_ENVIRONMENT, _BYTECODE, _NAMESPACE, _REFERENCE = 4, 21, 249, 255
_CALLS, _CALLS_WITH_ATTRIBUTES, _REPEAT, _REPEATED = (2, 6), (239, 240), 243, 244
_HAS_ATTRIBUTES, _HAS_TAG = 0x200, 0x400


def is_r_file(name: str, content: bytes) -> bool:
    return name.lower().endswith(R_SUFFIXES) or content.startswith(b"\x1f\x8b") or bool(_HEADER.match(content))


def load_r(name: str, content: bytes) -> Any:
    """The file as rdata parses it. A damaged one can raise nearly anything."""
    from rdata import parser

    content = _unpacked(name, content)
    header = _HEADER.match(content)
    if not header:
        raise Unreadable(f"{name} is not an R file of the usual kind. {SAVE_AGAIN} Unpack a compressed table first.")
    survey = _Survey(name, content, header.end())
    if header["version"] == b"\3":
        survey.skip(survey.integer())  # the name of the encoding
    survey.item()
    # Numbers that R was yet to turn into text, as in as.character(1:3), stay numbers.
    unwrap = parser.DEFAULT_ALTREP_MAP[b"wrap_real"]
    short_forms = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": unwrap, b"wrap_list": unwrap}
    short_forms |= {b"compact_intseq": survey.sequence, b"compact_realseq": survey.sequence}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # of file extensions, and tags on functions
        return parser.parse_data(content, altrep_constructor_dict=short_forms)


def _unpacked(name: str, content: bytes) -> bytes:
    for signature, compression in _COMPRESSED.items():
        if content.startswith(signature):
            unpacked = io.BytesIO()
            with compression.open(io.BytesIO(content)) as stream:
                while chunk := stream.read(2**20):
                    unpacked.write(chunk)
                    check_unpacked(name, unpacked.tell())
            return unpacked.getvalue()
    return content


class _Survey:
    """Steps through the file and keeps nothing, to see that what it declares is there and is within the limits."""

    def __init__(self, name: str, content: bytes, position: int) -> None:
        self.name, self.content, self.position = name, content, position
        self.objects = 0
        self.numbers = 0

    def skip(self, size: int) -> None:
        self.position += size
        if size < 0 or self.position > len(self.content):
            raise EOFError

    def integer(self) -> int:
        self.skip(4)
        return int.from_bytes(self.content[self.position - 4 : self.position], signed=True)

    def count_objects(self, count: int) -> int:
        self.objects += abs(count)
        if self.objects > MOST_OBJECTS:
            raise Unreadable(
                f"{self.name} has more than {MOST_OBJECTS:,} texts and other objects, which is the limit. Keep only "
                "the data to analyse, or save it with write.csv."
            )
        return count

    def count_numbers(self, count: int) -> int:
        self.numbers += abs(count)
        check_size(self.name, 0, 0, self.numbers)
        return count

    def item(self) -> None:
        flags = self.integer()
        kind = flags & 0xFF
        if kind == _REFERENCE:
            return
        inside = _OBJECTS_INSIDE.get(kind, 0) + bool(flags & _HAS_ATTRIBUTES) + bool(flags & _HAS_TAG)
        if kind in (_ENVIRONMENT, _NAMESPACE):
            self.skip(4)
        if kind in _TEXTS:
            self.skip(max(self.integer(), 0))  # NA has a length of -1
        elif kind in _BYTES_IN_NUMBER:
            self.skip(self.count_numbers(self.integer()) * _BYTES_IN_NUMBER[kind])
        elif kind in _VECTORS or kind == _NAMESPACE:
            inside += self.integer()
        elif kind == _BYTECODE:
            self.count_objects(self.integer())
            self.compiled(_BYTECODE)
        for _ in range(self.count_objects(inside)):
            self.item()

    def compiled(self, kind: int) -> None:
        """A part of a function that has been run, as any saved workspace may hold."""
        if kind == _REPEAT:
            self.skip(4)
            return
        if kind == _REPEATED:
            self.skip(4)
            kind = self.integer()
        self.item()
        if kind in _CALLS_WITH_ATTRIBUTES:
            self.item()
        if kind in (_BYTECODE, *_CALLS, *_CALLS_WITH_ATTRIBUTES):
            for _ in range(self.count_objects(self.integer() if kind == _BYTECODE else 2)):
                self.compiled(self.integer())

    def sequence(self, state: Any) -> tuple[Any, Any]:
        """R stores 1:n as three numbers. rdata would expand any n, and cuts n:1 short."""
        from rdata.parser import RObjectInfo, RObjectType

        length, start, step = map(int, state.value)
        values = start + step * np.arange(self.count_numbers(length))
        return RObjectInfo(RObjectType.INT, object=False, attributes=False, tag=False, gp=0, reference=0), values
