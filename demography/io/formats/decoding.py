"""The one way from a user's bytes to text: by the declared `encoding`, or else by charset-normalizer."""

import codecs
import re

from demography.findings import Notes, Place

# With more encodings to choose from, the library misreads short files. No code page changes a digit, so the wrong one
# shows in the names and never in the numbers. Latin-1 differs from cp1252 in having a character for every byte.
_WESTERN = ["cp1252", "latin_1"]
_ENCODINGS = ["utf_8", "utf_16", "utf_32", *_WESTERN, "utf_16_le", "utf_16_be"]
# The library scores how unlike prose a reading is. Tables can pass 2, and UTF-16 read byte by byte scores about 4.
_MOST_MESS = 3.0
# A file that opens with a byte order mark has declared its own encoding.
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
# This is how another alphabet, or a part in UTF-8, looks when it is read as Western European.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[\x80-\x9f]|Ã[^\x00-\x7f]")


def decoded(name: str, content: bytes, encoding: str | None = None, notes: Notes | None = None) -> str:
    """The text of the file `name`. If it is not Unicode and no `encoding` is declared, the `notes` say so."""
    from charset_normalizer import from_bytes

    place = Place(name)
    if encoding and not content.startswith(_MARKS):
        try:
            return content.decode(encoding)
        except LookupError:
            text = f"encoding is {encoding!r}, which is not known. Give a name such as 'cp1250'."
            raise place.refusal("unknown encoding", text, "encoding") from None
        except UnicodeError:
            text = f"this is not valid {encoding} text. Correct encoding, or save the file again as CSV UTF-8."
            raise place.refusal("wrong encoding", text, "encoding") from None
    readings = from_bytes(content, cp_isolation=_ENCODINGS, threshold=_MOST_MESS)
    if not readings:
        raise place.refusal("not text", "this is not plain text. Save it again as UTF-8.", "encoding")
    # The library's own favourite goes by prose too, and would turn a λ or a minus sign in UTF-8 into Western letters.
    # Only the byte order of UTF-16 is left to it.
    reading = min(readings, key=lambda each: min(_ENCODINGS.index(each.encoding), _ENCODINGS.index("utf_16_le")))
    if notes is not None and reading.encoding in _WESTERN:
        text = (
            "this is not Unicode, and was read as Western European (cp1252). If names look wrong, save it as UTF-8, "
            "or for data set encoding (cp1250 for Central European, cp1251 for Cyrillic)."
        )
        notes.note("not Unicode", text, "encoding", place=place, warn=bool(_GARBLED.search(str(reading))))
    return str(reading)
