"""Where the databases come from. The workbook may not redistribute them, so they are fetched only when asked for."""

from pathlib import Path

from demography import checks
from demography.findings import Refusal
from demography.io.databases.collection import Collection
from demography.io.databases.compadre import read_compadre
from demography.io.databases.padrino import read_padrino
from demography.io.download import cache_folder, fetch

MIRROR_VARIABLE = "DEMOGRAPHY_DATABASE_URL"
# These addresses are those that Rcompadre uses. They give the latest version, so there is no checksum.
COMPADRE_SOURCE = "https://www.compadre-db.org/Data"
COMPADRE_FILES = {"compadre": "CompadreDownload", "comadre": "ComadreDownload"}
PADRINO_SOURCE = "https://raw.githubusercontent.com/padrinoDB/Padrino/b797159d64283fa5ac88b79841544faf14a5aa98/padrino-database/clean"
PADRINO_CHECKSUMS = {
    "ContinuousDomains.txt": "27e770da297ccf836f5c7366364606decd3990f13b68989f6ad202faadaae428",
    "EnvironmentalVariables.txt": "5ca4c9f967c3bc9ce8eb085fdded211ed03a32a534b204edab4f452b0d992fcf",
    "IntegrationRules.txt": "59cb22aea726841b37a1f6fede737c22d26ca3d00a02168e1f2d04e9cb56343f",
    "IpmKernels.txt": "f824467880ecbecb920be0dba7f0aa987f396b54ed2174f6278ae691b3d1f4b1",
    "Metadata.txt": "f3333cdef7e3e8a0058e076a67c9b4ddab42d587a0fa93b28abb1698b115de20",
    "ParSetIndices.txt": "d66ca54890f9a59afb30c072841a3898107d0e26cd1ac163316d4f7b3b7fd570",
    "ParameterValues.txt": "efc462dcf42d74de4c8e91fb2dd8b0491e1df5311991852548bd30335eadf246",
    "StateVariables.txt": "df1484678528e3f2b6b3e39b881cdeada6255a395decf5e0f1d30cf2f575c007",
    "StateVectors.txt": "3a62f96cc502c73d3b746c40bb7f5d5f04e86e7d3afbbc9f8b80504a732f5b4e",
    "TestTargets.txt": "dcbcc3fc7651f3dc87b04879c156ad4ce201a374df84945fb3b83c59f665f961",
    "VitalRateExpr.txt": "4c82f1cbf41ea77d5bf98547a7b719a91854952a9b2c8c5c6e653a94683c4a44",
}


def read_database(path: str | Path) -> Collection:
    """The models of PADRINO if the path is a folder, or of COMPADRE or COMADRE if it is a file."""
    return read_padrino(path) if Path(path).expanduser().is_dir() else read_compadre(path)


def downloaded_path(name: str, folder: str | Path | None = None) -> Path:
    """Where `download_database` keeps a database: PADRINO as a folder, and the others as a file."""
    target = cache_folder(name) if folder is None else Path(folder).expanduser()
    return target if name == "padrino" else target / COMPADRE_FILES[name]


def download_database(name: str, folder: str | Path | None = None) -> Path:
    """The path of "compadre", "comadre" or "padrino" in `folder` or the user's cache, fetched if it is not there."""
    checks.choice("The database", name, [*COMPADRE_FILES, "padrino"])
    path = downloaded_path(name, folder)
    advice = "download it in a browser and give its path as data"
    if name == "padrino":
        fetch(PADRINO_SOURCE, MIRROR_VARIABLE, PADRINO_CHECKSUMS, path, advice)
        return path
    is_new = not path.exists()
    fetch(COMPADRE_SOURCE, MIRROR_VARIABLE, {path.name: None}, path.parent, advice)
    try:
        if is_new:
            read_compadre(path)
    except Refusal as error:
        path.unlink()
        raise Refusal(
            "download failed",
            f"What came for {name} could not be read, so it was discarded. A login page, or the database's user "
            f"agreement, can cause this. Try again, or {advice}. The fault: {error}",
        ) from None
    return path
