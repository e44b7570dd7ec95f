"""Unpacking a compressed file within the limit. R compresses its own files, and people compress their tables."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import Path
from typing import Any

from demography.findings import Place, Refusal
from demography.io.formats.sheet import check_unpacked

_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_OPENINGS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ\0": lzma}


def unpacked_name(file: Path) -> Path:
    """The name that a file would have once unpacked, such as 2001.csv for 2001.csv.gz."""
    inner = Path(file.stem)
    return inner if inner.suffix and file.suffix.lower() in _SUFFIXES else Path(file.name)


def unpacked(name: str, content: bytes) -> bytes:
    """What a compressed file holds. Any other content comes back as it is."""
    try:
        if (stream := _opened(content)) is None:
            return content
        with stream, io.BytesIO() as whole:
            while chunk := stream.read(2**20):
                whole.write(chunk)
                check_unpacked(name, whole.tell())
            return whole.getvalue()
    except Refusal:
        raise
    except Exception as error:  # each library has errors of its own
        raise Place(name).refusal("damaged file", "this is damaged, or has a password. Save it again.") from error


def _opened(content: bytes) -> Any:
    if content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        # A workbook is a zip archive too, but of several parts. A Mac adds a folder of its own to any archive.
        files = [part for part in archive.namelist() if not part.endswith("/") and not part.startswith("__MACOSX/")]
        return archive.open(files[0]) if len(files) == 1 else None
    libraries = [library for opening, library in _OPENINGS.items() if re.match(opening, content)]
    return libraries[0].open(io.BytesIO(content)) if libraries else None
