"""Tables that were compressed."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest
from numpy.testing import assert_array_equal

import demography as dm
from demography.findings import Refusal
from demography.io.formats import sheet as limits

from .writers import shared_xlsx

MATRIX = [[0, 1.1], [0.5, 0.6]]
TEXT = b"0,1.1\n0.5,0.6\n"


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/2001.csv", content)
        archive.writestr("__MACOSX/data/._2001.csv", b"\0\5")
    return packed.getvalue()


COMPRESS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zip": zipped}
each_suffix = pytest.mark.parametrize("suffix", COMPRESS)


@each_suffix
@pytest.mark.parametrize(
    ("name", "content"), [("2001.csv", TEXT), ("2001.xlsx", shared_xlsx(MATRIX))], ids=["csv", "xlsx"]
)
def test_a_compressed_file_reads_as_the_file_in_it(save, suffix, name, content):
    models = dm.read_matrices(save(COMPRESS[suffix](content), f"{name}.{suffix}"))
    assert list(models) == ["2001"]
    assert_array_equal(models["2001"].matrix, MATRIX)


def test_a_folder_takes_compressed_years_but_no_copy_or_backup(save):
    save(TEXT, "years/2002.csv")
    for name in ("2001.csv.gz", "2002.csv.gz", "2003.csv.gz"):
        save(gzip.compress(TEXT), f"years/{name}")
    study = dm.read_study(save(zipped(TEXT), "years/backup.zip").parent)
    assert list(study.models) == ["2001", "2002", "2003"]
    assert "files left out" in [finding.name for finding in study.notes.findings]


@each_suffix
def test_unpacking_stops_at_the_limit(save, monkeypatch, suffix):
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(Refusal) as caught:
        dm.read_matrices(save(COMPRESS[suffix](TEXT * 100), f"data.csv.{suffix}"))
    assert caught.value.name == "too large"


@each_suffix
def test_a_file_that_was_cut_short_is_refused(save, suffix):
    with pytest.raises(Refusal) as caught:
        dm.read_matrices(save(COMPRESS[suffix](TEXT)[:-6], f"data.csv.{suffix}"))
    assert caught.value.name == "damaged file"
