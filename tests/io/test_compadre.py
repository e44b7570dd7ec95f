"""COMPADRE's sample against rdata and NumPy alone, and invented databases with each kind of fault."""

import warnings

import numpy as np
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal

import demography as dm
from demography.findings import Refusal
from demography.io.bundled import bundled

from .writers import compadre, compadre_row, r_vector, rda

SURVIVAL, BIRTHS = np.array([[0, 0], [0.5, 0.6]]), np.array([[0, 1.1], [0, 0]])  # λ is 1.1


def row(survival=SURVIVAL, births=BIRTHS, **details):
    return compadre_row(survival, births, **details)


@pytest.fixture
def database(save):
    return lambda *rows: save(compadre(rows), "database.RData")


@pytest.mark.parametrize("name", ["Compadre.rda", "CompadreLegacy.rda"])
def test_every_row_of_the_sample_is_analysed_or_flagged(reference_data, name):
    collection = dm.read_compadre(reference_data / name)
    table = collection.table
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stored = rdata.read_rda(reference_data / "CompadreLegacy.rda")["CompadreLegacy"]["mat"]
    assert len(table) == len(stored) == 150
    for index, own in enumerate(stored):
        whole, survival, births, clones = (np.asarray(own[f"mat{part}"], dtype=float) for part in "AUFC")
        found = table.loc[index]
        assert_array_equal(collection.matrices(index)["clones"], clones)
        if np.isnan(whole).any():
            assert "missing" in found["problems"]
            continue
        assert found["growth_rate"] == pytest.approx(np.abs(np.linalg.eigvals(whole)).max(), abs=1e-7)
        if not found["problems"]:
            generation = (births + clones) @ np.linalg.pinv(np.eye(len(whole)) - survival)
            assert found["net_reproductive_rate"] == pytest.approx(np.abs(np.linalg.eigvals(generation)).max())
            assert found["generation_time"] > 0
    assert ((table["problems"] == "").sum(), table["growth_rate"].isna().sum()) == (103, 2)
    fourth = collection[3]
    own = fourth.growth_rate, fourth.net_reproductive_rate, dm.lifespan(fourth, start=0).mean
    assert own == pytest.approx((1.1241625, 1.5190169, 3.0098292), abs=5e-8)
    assert "10.1086/297607" in table["citation"][3]
    assert collection.periods("Stenaria") == {"1963-1964": 132, "1969-1970": 29}


def test_clones_count_as_births(database):
    collection = dm.read_compadre(database(row(births=BIRTHS / 2, clones=BIRTHS / 2)))
    assert_allclose(collection.table.loc[0, ["growth_rate", "net_reproductive_rate"]].tolist(), [1.1, 1.375])
    assert_array_equal(collection.matrices(0)["births"], BIRTHS / 2)


@pytest.mark.parametrize(
    ("faulty", "problem", "has_rate", "has_r0"),
    [
        (row(survival=SURVIVAL * [1, np.nan]), "missing", False, False),
        (row(births=BIRTHS + [[0, np.inf], [0, 0]]), "infinite", False, False),  # noqa: RUF005
        (row(births=-BIRTHS), "negative", False, False),
        (row(whole=np.ones((2, 3))), "not square", False, False),
        (row(survival=SURVIVAL * np.nan, whole=SURVIVAL + BIRTHS), "not given apart", True, False),
        (row(whole=SURVIVAL + 2 * BIRTHS), "only the matrix is used", True, False),
        (row(whole=SURVIVAL + BIRTHS + 0.001), "their sum is used", True, True),
        (row(survival=SURVIVAL * [2.02, 1]), "sums to 1.01 at 'young'", True, True),
        (row(survival=SURVIVAL * [3, 1]), "only as their sum", True, False),
        (row(survival=np.array([[0, 0], [0.5, 1]])), "never die", True, False),
        (row(births=BIRTHS * 0, MatrixFec="No"), "not measured", True, True),
        (row(survival=SURVIVAL * 0), "λ is 0", True, True),
        (row(MatrixComposite="Seasonal"), "one season", True, True),
    ],
)
def test_a_fault_is_flagged_and_the_batch_goes_on(database, faulty, problem, has_rate, has_r0):
    collection = dm.read_compadre(database(faulty, row()))
    first, second = collection.table.to_dict("records")
    assert problem in first["problems"]
    assert np.isfinite([first["growth_rate"], first["net_reproductive_rate"]]).tolist() == [has_rate, has_r0]
    assert (second["problems"], second["growth_rate"]) == ("", pytest.approx(1.1))
    assert list(collection.comparable().index) == [1]
    if not has_rate:
        with pytest.raises(dm.Undefined, match=problem):
            collection[0]


def test_years_are_gathered_but_not_with_means_treatments_or_other_stages(database):
    rows = [row(year=2002), row(year=2001), row(MatrixComposite="Mean"), row(MatrixTreatment="Mown")]
    collection = dm.read_compadre(database(*rows, row(stages=["a", "a"]), row(MatrixPopulation="Fen 12")))
    assert list(collection.populations.values()) == [[0, 1], [2], [3], [4], [5]]
    assert list(collection.periods(0).items()) == [("2001-2002", 1), ("2002-2003", 0)]
    assert collection.environment("Herba ficta: Fen").names == ("2001-2002", "2002-2003")
    assert collection[4].stages == ("1: a", "2: a")
    assert collection.find("herba_FICTA mown") == [3]
    with pytest.raises(ValueError, match=r"matches 5 populations.*3 for Herba ficta: Fen, Mown"):
        collection.periods("Herba")
    with pytest.raises(ValueError, match=r"Nothing in COMPADRE matches 'Fen 1'"):
        collection.find("Fen 1")


def test_a_step_is_in_years_or_in_doubt(database):
    new = dm.read_compadre(database(row(ProjectionInterval="5", span=5), row(ProjectionInterval="0.3; 1")))
    assert_allclose(new.table["interval"], [5, np.nan])
    assert new.comparable()["growth_rate"].tolist() == pytest.approx([1.1**0.2])
    old = dm.read_compadre(database(row(AnnualPeriodicity="0.2"), row(AnnualPeriodicity="1")))
    assert_allclose(old.table["interval"], [np.nan, 1])


def test_a_step_that_the_years_contradict_is_in_doubt(database):
    monthly = row(ProjectionInterval="12", MatrixComposite="Mean", span=2)
    rows = [row(), row(span=2), row(ProjectionInterval="0.2", span=5), monthly, row(MatrixComposite="Mean", span=9)]
    collection = dm.read_compadre(database(*rows))
    assert_allclose(collection.table["interval"], [1, np.nan, np.nan, np.nan, 1])
    assert list(collection.periods(0)) == ["2001-2002"]


def test_a_population_is_a_study(database):
    path = database(row(), row(births=2 * BIRTHS, year=2002), row(MatrixPopulation="Scree"))
    study = dm.read_study(path, population=1)
    assert_allclose(study.model.fecundity, 1.5 * BIRTHS)
    assert "Herba ficta: Fen" in study.source
    assert all(check.passed for check in study.checks)


def failed(study):
    return " ".join(check.message for check in study.checks if not check.passed)


def test_a_study_loses_no_flag_year_or_step(database):
    path = database(row(survival=SURVIVAL * [2.02, 1]), row(survival=SURVIVAL * np.nan, year=2002))
    with pytest.raises(Refusal, match="Set leave_out to '2002-2003'"):
        dm.read_study(path, population="Fen")
    study = dm.read_study(path, population="Fen", leave_out="2002-2003")
    assert study.model.survival[1, 0] == 1
    assert "scaled to 1" in study.notes.warnings[0]
    assert "sums to 1.01" in failed(study)
    assert "may be plots" in failed(dm.read_study(database(row(), row()), population=0))
    assert "in doubt" in failed(dm.read_study(database(row(AnnualPeriodicity="2")), population=0))
    with pytest.raises(Refusal, match="Set it to 5"):
        dm.read_study(database(row(ProjectionInterval="5", span=5)), population=0)
    assert not failed(dm.read_study(database(row(ProjectionInterval="5", span=5)), population=0, interval=5))


def test_other_files_are_refused(save, tmp_path):
    whole = compadre([row()])
    for content, message in [(b"a,b", "not an R file"), (whole[:-40], "damaged"), (rda(x=r_vector([1])), "holds 0")]:
        with pytest.raises(Refusal, match=message):
            dm.read_compadre(save(content, "other.RData"))
    with pytest.raises(Refusal, match="There is no"):
        dm.read_compadre(tmp_path / "absent.RData")
    with pytest.raises(Refusal, match="published_models"):
        dm.read_study(bundled("data", "published_models", "padrino"), population="made01")
