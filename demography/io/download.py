"""Fetching other people's data, only when asked, into the user's cache."""

import os
from collections.abc import Mapping
from pathlib import Path

from demography import findings


def cache_folder(name: str) -> Path:
    """The folder in the user's cache for the data of this name. DEMOGRAPHY_CACHE moves that cache."""
    import pooch

    return Path(os.environ.get("DEMOGRAPHY_CACHE") or pooch.os_cache("demography")) / name


def fetch(source: str, mirror: str, checksums: Mapping[str, str | None], folder: Path, advice: str) -> None:
    """Download each file that `folder` lacks from `source`, or from the address in the environment variable `mirror`.

    A refusal ends with the `advice`, which says how else to get the files.
    """
    import pooch
    from requests import RequestException

    source = (os.environ.get(mirror) or source).rstrip("/")
    for name, checksum in checksums.items():
        path = folder / name
        try:
            if not path.exists():
                folder.mkdir(parents=True, exist_ok=True)
                pooch.retrieve(f"{source}/{name}", checksum, name, folder, downloader=pooch.HTTPDownloader(timeout=20))
            elif checksum and pooch.file_hash(str(path)) != checksum:  # pooch would download over it
                text = f"{path} differs from the published file, and is used as it is. Move it to fetch that one."
                findings.warn("changed file", text)
        except RequestException as error:
            if error.response is not None:
                cause = f"The server answered {error.response.status_code} {error.response.reason}"
            elif isinstance(error, ValueError):
                cause = f"That is no web address, so check {mirror}"
            else:
                cause = "You may be offline"
            text = f"Could not download {name} from {source} ({type(error).__name__}). {cause}. Try again"
            raise findings.Refusal("download failed", f"{text}, or {advice}.") from None
        except OSError as error:
            reason = error.strerror or getattr(error.__cause__, "strerror", str(error))  # pooch wraps some errors
            text = f"Could not keep {name} in {folder} ({reason}). Make that a writable folder with room to spare"
            raise findings.Refusal("download failed", f"{text}, or {advice}.") from None
        except ValueError:
            text = f"The {name} from {source} does not match its checksum, so it was discarded."
            remedy = f"A network's login page can cause this. Try again, or {advice}."
            raise findings.Refusal("download failed", f"{text} {remedy}") from None
