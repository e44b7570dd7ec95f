"""The seabream field data of Heather, Childs, Darnaude & Blanchard (2018), which the workbook may not redistribute."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from demography.io.download import cache_folder, fetch

SOURCE = "https://raw.githubusercontent.com/FreddieJH/seabream_ipm/f40d762ffa8e834755bfa4d0c51b8bd7c5469734/data-raw/"
MIRROR_VARIABLE = "DEMOGRAPHY_SEABREAM_URL"
CHECKSUMS = {
    "for_analysis4.csv": "80216a6dbbf27772137ab275f409e1d052136cc2bec7c558a33e1bf1522a4283",
    "allometrydata.csv": "b73a01b0cca48e853193fe425d2f1406bdabdad37076d620e44ec0a490352fa3",
    "summer_temps.csv": "7d2436db097207a82b4ec36cac77801cb3fcb8d29bef0244cc8ffbe77c7bbd0a",
}
TEMPERATURES = ("summerT", "winterT", "growthT", "annualT", "avgLagT")


@dataclass(frozen=True, eq=False, repr=False)
class FishRecords:
    """The rows that the authors' script keeps. `original` says whether the files match theirs byte for byte."""

    increments: pd.DataFrame  # fish, year, annulus, radius, next_radius and each of TEMPERATURES
    captures: pd.DataFrame  # fish, age, radius, length
    measured: frozenset[str]  # the fish in the allometry file, with or without a length
    summers: pd.Series  # the open sea's temperature, by year
    original: bool


def read(folder: str | Path) -> FishRecords:
    """Read the authors' three files from `folder`."""
    folder = Path(folder)
    names = {"fish.id": "fish", "t": "year", "annuli_num": "annulus", "OL.t": "radius", "OL.t1": "next_radius"}
    rings = _table(folder / "for_analysis4.csv", names | {name: name for name in TEMPERATURES})
    names = {"fish_id": "fish", "age": "age", "rad4": "radius", "fish_length_mm": "length"}
    fish = _table(folder / "allometrydata.csv", names)
    seas = _table(folder / "summer_temps.csv", {"Group.3": "site", "Group.2": "year", "x": "temperature"})
    summers = seas[seas["site"] == "med"].set_index("year")["temperature"].dropna()
    if len(summers) < 2:
        raise ValueError(f"summer_temps.csv has {len(summers)} summers for the open sea, 'med'. Give at least two.")
    fish = fish[fish["radius"] > 1]
    return FishRecords(
        increments=rings[rings["next_radius"] < 2.7].dropna(),
        captures=fish.dropna(subset="length"),
        measured=frozenset(fish["fish"]),
        summers=summers,
        original=all(
            hashlib.sha256((folder / name).read_bytes()).hexdigest() == known for name, known in CHECKSUMS.items()
        ),
    )


def _table(path: Path, names: dict[str, str]) -> pd.DataFrame:
    """The columns `names`, renamed. The first holds text and the others numbers."""
    if not path.is_file():
        raise ValueError(
            f"There is no {path.name} in {path.parent}. Give the folder that holds {', '.join(CHECKSUMS)}."
        )
    try:
        table = pd.read_csv(path, encoding_errors="replace", dtype={next(iter(names)): str})
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise ValueError(f"{path.name} cannot be read ({error}). Use the file as the authors published it.") from None
    for index, name in enumerate(names):
        if name not in table:
            raise ValueError(f"{path.name} has no column {name!r}. Use the file as the authors published it.")
        if index and not pd.api.types.is_numeric_dtype(table[name]):
            raise ValueError(
                f"The column {name!r} of {path.name} holds text. Give numbers, and NA where there is none."
            )
    return table[list(names)].rename(columns=names)


def download(folder: str | Path | None = None) -> Path:
    """Fetch the three files into `folder`, or into the user's cache, unless they are there already."""
    target = cache_folder("seabream") if folder is None else Path(folder)
    advice = f"save {', '.join(CHECKSUMS)} in a folder and give it as data_folder, or leave download off"
    fetch(SOURCE, MIRROR_VARIABLE, CHECKSUMS, target, f"{advice} to use the stored estimates")
    return target
