"""Slow work on a database, kept in the user's cache. Whatever is wrong with the cache, the work is just done again."""

import gzip
import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from demography.io.download import cache_folder

Found = TypeVar("Found")
PACKAGE = Path(__file__).parents[2]
MOST_FILES = 20  # of a few MB each, for 10,000 matrices


def remembered(name: str, work: Callable[[], Found]) -> Found:
    """What `work` gave when this version of the package last did it. The `name` must change whenever the data do."""
    file = cache_folder("parsed") / f"{_version(PACKAGE)}-{name}.pickle.gz"
    # gzip's checksum catches a file that is damaged or half written. Such a file can raise nearly anything.
    with suppress(Exception):
        return pickle.loads(gzip.decompress(file.read_bytes()))
    found = work()
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        newest_first = sorted(file.parent.glob("*.pickle.gz"), key=lambda each: -each.stat().st_mtime)
        for old in newest_first[MOST_FILES - 1 :]:
            old.unlink()
        file.write_bytes(gzip.compress(pickle.dumps(found), compresslevel=1))
    return found


@cache
def _version(package: Path) -> str:
    """A digest of the code, with its version's number. That number alone is the same for installs between releases."""
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(package.rglob("*.py"))))).hexdigest()[:16]
