import contextlib
import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import demography as dm
from demography.estimation.stages.matrix_checks import matrix_checks
from demography.findings import Notes, Refusal
from demography.io.formats.files import read_sheets
from demography.io.guess.layout import likely_layout
from demography.io.options import Options

TIMINGS = ["prebreeding", "postbreeding"]
COHORT = (
    "years old,N(x),m(x),l(x),p(x)\n0,800,0,1,0.5\n1,400,1.5,0.5,0.4\n2,160,2.5,0.2,0.25\n3,40,1,0.05,0\n4,0,0,0,\n"
)
SQUARE = "age,lx,mx,px\n0,1,0,0.4\n1,0.4,0.9,0.5\n2,0.2,0.95,0\n"
STAGES = "stage,survival,growth,fertility\nchick,0.3,1,0\njuvenile,0.7,0.5,0\nadult,0.85,,1.2\n"
DURATIONS = "stage,survival,duration,fertility\negg,0.4,1,0\njuvenile,0.7,3,0\nadult,0.9,10,2\n"
SURVIVAL = {"Fen": 0.6, "Scree": 0.3}
SITES = "site,year,age,px,mx\n" + "".join(
    f"{site},{year},0,{lived},0\n{site},{year},1,0,2\n"
    for site, year, lived in [("Fen", 2001, 0.6), ("Fen", 2002, 0.7), ("Scree", 2001, 0.3), ("Scree", 2002, 0.4)]
)


def euler_lotka(survivorship, births):
    ages = np.arange(len(births))
    return brentq(lambda rate: np.sum(np.multiply(survivorship, births) / rate**ages) - 1, 0.02, 50, xtol=1e-13)


@pytest.fixture
def read(save):
    def study(text, timing="postbreeding", **options):
        return dm.read_study(save(text.replace("|", "\n")), timing=timing, **options)

    return study


@pytest.mark.parametrize("text", [COHORT, SQUARE, STAGES])
def test_the_timing_must_be_declared(read, text):
    with pytest.raises(Refusal, match=r"Set timing to 'postbreeding' if .* 'prebreeding' if"):
        read(text, "unknown", large_rates=True)


@pytest.mark.parametrize("timing", TIMINGS)
def test_growth_solves_euler_lotka(read, timing):
    cohort = read(COHORT, timing)
    assert cohort.model.growth_rate == pytest.approx(euler_lotka([1, 0.5, 0.2, 0.05], [0, 1.5, 2.5, 1]))
    assert cohort.model.net_reproductive_rate == pytest.approx(1.3)
    assert "daughters" in " ".join(cohort.notes)
    assert not cohort.notes.warnings
    assert read(SQUARE, timing).model.growth_rate == pytest.approx(euler_lotka([1, 0.4, 0.2], [0, 0.9, 0.95]))


def test_parents_must_survive_to_a_postbreeding_census(read):
    text = "age,px,mx|0,.2,0|1,.4,0|2,.4,0|3+,.9,3"
    after, before = read(text).model, read(text, "prebreeding").model
    assert_allclose(after.matrix[0], [0, 0, 1.2, 2.7])
    assert before.stages == ("age 1", "age 2", "age 3+")
    assert [after.growth_rate, before.growth_rate] == pytest.approx([0.9966] * 2, abs=5e-5)


@pytest.mark.parametrize("seed", range(30))
def test_any_columns_in_any_order_give_one_model(seed):
    rng = np.random.default_rng(seed)
    size, step = rng.integers(2, 12), rng.choice([0.5, 1, 5])
    survival, births = rng.uniform(0.3, 0.95, size), np.append(0, rng.uniform(0.5, 3, size - 1))
    survival[-1] *= seed % 2
    forever = np.cumprod([1, *np.pad(survival, (0, 150), "edge")])[:-1]
    expected = euler_lotka(forever, np.pad(births, (0, 150), "edge"))
    alive = forever[:size]
    kinds = {"N(x)": 731 * alive, "Survivorship (lx)": 1000 * alive, "p_x": survival, "qx": 1 - survival}
    chosen = {*rng.choice(list(kinds), 2), *(["p_x"] if survival[-1] else [])}
    table = pd.DataFrame({"Age": step * np.arange(size), "bx": births} | {name: kinds[name] for name in sorted(chosen)})
    for timing in TIMINGS:
        study = dm.read_study(table.sample(frac=1, random_state=seed), timing=timing, interval=step)
        assert study.model.growth_rate == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,lx,Lx,log(lx),Fx,mx,lxmx|0,1,.7,0,0,0,0|1,.4,.2,-.4,240,3,1.2|2,0,0,,,,", {}),
        ("year,age,nx,mx|1978,0,50,|1979,1,20,3|1980,2,0,", {}),
        ("age (months),lx,mx|0,100,0|12,40,3|24,0,0", {}),
        ("age,nx,lx,px,mx|0,5,1,.40,0|1,2,.4,0,3", {}),
        ("age,Lx,lx,mx|0,.7,1,0|1,.2,.4,3|2,0,0,0", {}),
        ("age,px,mx|0,.4,0|1,0,3|2,,|3,,", {}),
        ("Stage,Annual survival (%),Growth,Fecundity|young,40%,1,0|adult,0,,3", {}),
        ("Alter,lx,mx|0,1,0|1,.4,3|2,0,0", {"stage_column": "Alter"}),
        ("sex,age,px,mx|f,0,.4,0|f,1,0,3|m,0,.1,0|m,1,0,0", {"keep_if": "sex = f"}),
    ],
)
def test_tables_as_people_write_them(read, text, options):
    study = read(text, **options)
    assert study.model.growth_rate == pytest.approx(1.2)
    assert not study.notes.warnings
    assert all(check.passed for check in matrix_checks(study.models, 1, "died" if "Stage" in text else "unknown"))


def test_a_square_data_frame_is_not_a_matrix():
    for text, expected in [(COHORT, 1.3), ("age,lx,dx,mx\n0,1,.6,0\n1,.4,.2,1\n2,.2,.2,2\n3,0,0,0", 0.8)]:
        model = dm.read_study(pd.read_csv(io.StringIO(text)), timing="postbreeding").model
        assert model.net_reproductive_rate == pytest.approx(expected)


def test_a_declared_layout_is_obeyed(read):
    text = "age,lx,mx,to|0,1,0,1|1,.4,3,2|2,0,0,3"
    assert read(text, layout="life_table").model.growth_rate == pytest.approx(1.2)
    with pytest.raises(Refusal, match="rates by stage lacks 3 columns"):
        read(COHORT, layout="vital_rates")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("age,lx,mx|0,1,0|1,.4,3", "taken to die"),
        ("age,px,mx|0,.5,0|1,.4,3", "all older ones"),
        ("age,lx,mx|0,1,0|1,.01,20|2,.00,9000", "nobody reaches"),
        ("stage,survival,growth,fertility|egg,.2,1,0|larva,.5,1,0|moth,.1,,9", "in that order"),
        (DURATIONS, "risk are only approximate"),
    ],
)
def test_what_could_change_the_answer_is_a_warning(read, text, warning):
    assert warning in " ".join(read(text).notes.warnings)


@pytest.mark.parametrize(
    ("text", "name", "row"),
    [
        ("age,lx,mx|0,1,0|1,.4,1|2,.5,1", "survivors increase", 4),
        ("age,lx,mx|0,.8,0|1,.4,1", "not from birth", 2),
        ("age,lx,mx|1,1,0|2,.4,1", "not from birth", 2),
        ("age,lx,mx|0,1,.5|1,.4,1", "newborns breed", 2),
        ("age,lx,mx|0,1,0|1,.4,1|5,.2,1", "uneven ages", 4),
        ("age,lx,mx|0,1,0|5,.4,1|10,.2,1", "another interval", 3),
        ("age (weeks),lx,mx|0,1,0|1,.4,1", "another interval", 3),
        ("age,lx,mx|0-1,1,0|1-2,.4,1", "not an age", 2),
        ("age,lx,mx|0,1,0|1+,.4,1", "unknown rate", 3),
        ("age,nx,px,mx|0,90,,0|1+,40,.5,1", "unknown rate", 2),
        ("age,px,mx|0,.5,0|1+,.4,1|2,0,1", "open age", 3),
        ("age,px,mx|0,.5,0|1,1,1", "nobody dies", 3),
        ("age,lx,px,mx|0,1,.5,0|1,.4,0,1", "columns disagree", 2),
        ("age,nx,lx,mx|0,800,1,0|1,400,.4,1", "columns disagree", 2),
        ("age,lx,px,mx|0,1,.001,0|1,.005,0,900", "columns disagree", 2),
        ("age,nx,px,qx,mx|0,2,.5,.4,0|1,1,0,1,1", "columns disagree", 2),
        ("age,Sx,mx,lxmx|0,1,0,0|1,.4,1,.4|2,.2,1,.2", "missing column", None),
        ("age,lx,Fx|0,1,0|1,.4,240|2,.2,100", "missing column", None),
        ("age,lx,mx per 1000|0,1,0|1,.4,900|2,.2,800", "missing column", None),
        ("age,lx,fertility (%)|0,1,0|1,.4,90|2,.2,80", "missing column", None),
        ("age,lx,mx,fecundity|0,1,0,0|1,.4,1,2", "two columns for one role", None),
        ("age,0,1,2|lx,1,.4,.2|mx,0,.9,.9|px,.4,.5,0", "life table on its side", None),
        (STAGES.replace("survival", "monthly survival"), "another interval", None),
        ("stage,survival,growth,fertility|adult,.8,0,1|egg,.2,1,0|juvenile,.5,.5,0", "stages out of order", 2),
        ("stage,survival,duration,fertility|adult,.9,10,.5|egg,.4,1,0|juvenile,.7,3,0", "stages out of order", 2),
        ("year,stage,survival,growth,fertility|1,a,.5,1,0|1,b,.5,,1|2,a,.5,1,0|2,c,.5,,1", "stages differ", 4),
        ("age,px,mx|0,50,0|1,0,1", "chance above 1", 2),
        ("age,lx,mx|0,1,0|1,.4,1|2,.2,NA|3,.1,1", "unknown rate", 4),
        ("age,lx,mx|0,1,0|1,.4,1|2,.2,9999", "code for missing", 4),
        ("age,survival,fecundity|0,1,0|1,.4,1", "missing column", None),
        ("age,lx,px|0,1,.4|1,.4,0", "missing column", None),
        (SITES, "not one row for each stage", 7),
        ("stage,survival,fertility|young,.5,0|adult,.8,1", "missing column", None),
        ("stage,survival,growth,duration,fertility|young,.5,1,1,0|adult,.8,,,1", "growth or duration", None),
        ("age,px,mx|2,.5,0|3,0,1", "not from birth", 2),
        ("stage,survival,duration,fertility|young,.5,Inf,0|adult,.8,Inf,1", "unknown rate", 2),
        (STAGES.replace("0.85,,", "0.85,0.1,"), "stages out of order", 4),
        (STAGES.replace("0.3,1,0", "0.3,1,1"), "newborns breed", 2),
        (DURATIONS.replace(",3,", ",2.5,"), "part of a step", 3),
        (DURATIONS.replace(",10,2", ",10,0"), "no reproduction", 4),
        ("year,stage,survival,duration,mx|1,a,.5,1,0|1,b,.5,,1|2,a,.5,2,0|2,b,.5,,1", "durations differ", 4),
        (DURATIONS.replace(",3,", ",,"), "unknown rate", 3),
        (DURATIONS.replace(",3,", ",700,"), "past a limit", 3),
        ("age,px,mx|" + "|".join(f"{age},.9,0" for age in range(501)), "past a limit", 502),
    ],
    ids=lambda value: str(value)[:40],
)
def test_refusals_name_the_fault_and_the_row(read, text, name, row):
    with pytest.raises(Refusal) as caught:
        read(text)
    assert (caught.value.name, caught.value.place.row) == (name, row)


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("age,lx,mx|0,1,0|5,.4,1|10,.2,1", "interval to 5"),
        ("age (weeks),lx,mx|0,1,0|1,.4,1", "interval to 0.01916"),
        (STAGES.replace("survival", "monthly survival"), "interval to 0.08333"),
        ("age,lx,px,mx|0,1,.5,0|1,.4,0,1", "'lx'.*0.4 .*'px', 0.5 "),
        ("age,nx,px,qx,mx|0,2,.5,.4,0|1,1,0,1,1", "'px'.*0.5 .*'qx', 0.6 "),
    ],
)
def test_a_refusal_works_out_the_numbers_that_its_remedy_needs(read, text, numbers):
    with pytest.raises(Refusal, match=numbers):
        read(text)


def test_years_and_groups(read):
    study = read(SITES, group_column="site")
    assert [list(study.groups[site].models) for site in ("Fen", "Scree")] == [["2001", "2002"]] * 2
    models = study.models
    expected = {"Fen 2001": 1.2, "Fen 2002": 1.4, "Scree 2001": 0.6, "Scree 2002": 0.8}
    assert {name: model.growth_rate for name, model in models.items()} == pytest.approx(expected)


def test_the_names_of_sheets_may_be_the_groups():
    sheets = {site: pd.DataFrame({"age": [0, 1], "px": [lived, 0], "mx": [0, 2]}) for site, lived in SURVIVAL.items()}
    groups = dm.read_study(sheets, timing="postbreeding", group_column="name").groups
    assert {site: own.model.growth_rate / 2 for site, own in groups.items()} == pytest.approx(SURVIVAL)


@pytest.mark.parametrize("seed", range(5))
def test_the_rows_of_years_and_groups_may_be_mixed(read, seed):
    header, *rows = SITES.splitlines()
    mixed = read("|".join([header, *np.random.default_rng(seed).permutation(rows)]), group_column="site").models
    for name, model in read(SITES, group_column="site").models.items():
        assert_allclose(mixed[name].parts, model.parts)


@pytest.mark.parametrize("timing", TIMINGS)
def test_tables_of_different_lengths_keep_their_growth(read, timing):
    text = "year,age,px,mx|1,0,.5,0|1,1,0,2|2,0,.5,0|2,1+,.5,2|3,0,.5,0|3,1,.5,0|3,2,0,16"
    assert [model.growth_rate for model in read(text, timing).models.values()] == pytest.approx([1, 1.5, 2])


def test_growth_by_stage(read):
    assert_allclose(read(STAGES).model.matrix, [[0, 0.42, 1.02], [0.3, 0.35, 0], [0, 0.35, 0.85]])
    before = read(STAGES, "prebreeding")
    assert before.model.stages == ("juvenile", "adult")
    assert_allclose(before.model.matrix, [[0.35, 0.36], [0.35, 0.85]])
    assert "multiplied by the survival of 'chick'" in " ".join(before.notes.warnings)


def test_a_long_first_stage_is_counted_before_the_births_too(read):
    text = "stage,survival,growth,fertility|young,.5,.2,.1|adult,.8,,2"
    before = read(text, "prebreeding").model
    assert_allclose(before.fecundity, [[0.04, 0.8], [0.01, 0.2]])
    assert before.growth_rate == pytest.approx(read(text).model.growth_rate)


def test_a_barren_year_does_not_age_the_adults(read):
    text = "year,stage,survival,duration,fertility|1,egg,.5,1,0|1,adult,.8,3,2|2,egg,.3,1,0|2,adult,.8,3,0"
    study = read(text)
    assert study.models["2"].survival[1, 1] == study.models["1"].survival[1, 1] > 0
    mean_by_age = [[0.5, 0.8, 0.8, 0], [0.4, 0, 0, 0], [0, 0.8, 0, 0], [0, 0, 0.8, 0]]
    assert study.model.growth_rate == pytest.approx(np.abs(np.linalg.eigvals(mean_by_age)).max())


def test_durations_need_a_unit_unless_a_step_is_a_year(read):
    with pytest.raises(Refusal, match="Name their unit"):
        read(DURATIONS, interval=0.5)
    monthly = read(DURATIONS.replace("duration", "duration (months)"), interval=0.0833)
    assert_allclose(monthly.model.matrix, read(DURATIONS).model.matrix)


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("seed", range(30))
def test_durations_keep_the_growth_of_a_leslie_matrix(seed, timing):
    rng = np.random.default_rng(seed)
    size, endless = rng.integers(2, 6), seed % 2
    survival, durations = rng.uniform(0.3, 0.98, size), rng.integers(1, 7, size)
    fertility = rng.uniform(0, 4, size) * (rng.random(size) < 0.6)
    fertility[0] *= durations[0] > 1
    fertility[rng.integers(1, size)] += 1
    stage_at = [stage for stage in range(size) for _ in range(durations[stage])]
    leslie = np.zeros((len(stage_at),) * 2)
    for age, stage in enumerate(stage_at):
        older = min(age + 1, len(stage_at) - 1)
        lives = survival[stage] if older > age or endless else 0
        leslie[older, age] += lives
        leslie[0, age] += lives * fertility[stage_at[older]]
    table = pd.DataFrame({"stage": range(size), "survival": survival, "fecundity": fertility})
    table["duration (years)"] = [*durations[:-1], np.nan if endless else durations[-1]]
    model = dm.read_study(table, timing=timing).model
    assert len(model.stages) == size - (timing == "prebreeding" and durations[0] == 1)
    assert model.growth_rate == pytest.approx(np.abs(np.linalg.eigvals(leslie)).max(), abs=1e-9)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,1,2\n1,0,2\n2,.5,0", {}),
        ("stage,small,large,survival,fecundity\nsmall,0,2,.5,0\nlarge,.5,.8,.8,2", {}),
        ("from,to,survival,fecundity\na,b,.5,0\nb,a,0,2", {}),
        ("stage,fate,survival,fecundity\na,b,1,0\nb,dead,0,2", {}),
        ("tag,year,stage,survival,fecundity\n1,2001,a,1,0\n1,2002,b,0,2", {"id_column": "tag"}),
        ("stage,later,survival,fecundity\na,b,1,0\nb,dead,0,2", {"fate_column": "later"}),
    ],
)
def test_other_layouts_are_left_alone(save, text, options):
    [sheet] = read_sheets(save(text), Notes())
    assert likely_layout(sheet, Options.checked(**options)) not in ("life_table", "vital_rates")


@pytest.mark.filterwarnings("ignore::demography.DemographyWarning")
def test_damaged_tables_give_a_model_or_a_value_error(read):
    rng, models = np.random.default_rng(1), []
    junk = ["", "NA", "0", "1", "2", "-1", "1e300", "1e-300", "5+", "x", "50%", "1.0", "lx", "year", "duration", "mx"]
    for _ in range(400):
        rows = [line.split(",") for line in rng.choice([COHORT, SQUARE, STAGES, DURATIONS, SITES]).splitlines()]
        for row in rng.integers(len(rows), size=rng.integers(1, 4)):
            rows[row][rng.integers(len(rows[row]))] = rng.choice(junk)
        options = {"layout": rng.choice(["auto", "auto", "life_table", "vital_rates"]), "timing": rng.choice(TIMINGS)}
        with contextlib.suppress(ValueError):
            models += read("\n".join(map(",".join, rows)), **options).models.values()
    assert models
    assert all(np.isfinite(model.matrix).all() for model in models)


FROM_AGE_1 = "age,px,mx|1,0.7,0|2,0.8,0.6|3,0.8,0.9|4,0,0.9"
PX_INTO_AGE = "age,px,mx|0,1,0|1,0.5,0|2,0.75,1.2|3,0.75,1.2|4,0.75,1.2|5,0,0"


def failed(study):
    return [check for check in study.checks if not check.passed]


def refusal_of(read, *given, **options):
    with pytest.raises(Refusal) as caught:
        read(*given, **options)
    return caught.value


def test_a_table_from_age_1_is_a_leslie_matrix_before_breeding(read):
    study = read(FROM_AGE_1, "prebreeding")
    assert_allclose(study.model.matrix, [[0, 0.6, 0.9, 0.9], [0.7, 0, 0, 0], [0, 0.8, 0, 0], [0, 0, 0.8, 0]])
    assert (study.model.growth_rate, failed(study)) == (pytest.approx(1.1004, abs=5e-5), [])
    assert "births that reach the census" in [each.name for each in study.notes.findings if each.level == "warning"]
    for timing in ("postbreeding", "unknown"):
        assert refusal_of(read, FROM_AGE_1, timing).parameters == ("timing", "compute")
    renumbered = read(FROM_AGE_1, compute="age = age - 1").model
    assert renumbered.growth_rate == pytest.approx(euler_lotka([1, 0.7, 0.56, 0.448], [0, 0.6, 0.9, 0.9]))


@pytest.mark.parametrize("timing", TIMINGS)
def test_survivorship_from_age_1_still_counts_from_birth(read, timing):
    expected = euler_lotka([1, 0.5, 0.2, 0.05], [0, 1.5, 2.5, 1])
    assert read("age,lx,mx|1,.5,1.5|2,.2,2.5|3,.05,1", timing).model.growth_rate == pytest.approx(expected)
    of_1000 = "age,lx,mx|1,500,1.5|2,200,2.5|3,50,1"
    assert "compute" in refusal_of(read, of_1000, timing).parameters
    assert read(of_1000, timing, compute="lx = lx / 1000").model.growth_rate == pytest.approx(expected)


def test_tables_from_the_first_step_may_differ_in_length(read):
    text = "year,age,px,mx|1,5,.5,0|1,10,0,8|2,5,.5,0|2,10,.5,0|2,15,0,4"
    models = read(text, "prebreeding", interval=5).models
    assert [model.growth_rate for model in models.values()] == pytest.approx([2, 1])


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize(
    ("text", "survivorship"),
    [
        (PX_INTO_AGE, [1, 0.5, 0.375, 0.375 * 0.75, 0.375 * 0.75**2]),
        ("age,qx,mx|0,0,0|1,.5,0|2,.25,1.2|3,.25,1.2|4,.25,1.2|5,1,0", [1, 0.5, 0.375, 0.375 * 0.75, 0.375 * 0.75**2]),
        ("age,px,mx|0,1,0|1,.6,0|2,.45,1.2|3,.35,1.2|4,.25,1.2|5,0,0", [1, 0.6, 0.45, 0.35, 0.25]),
    ],
)
def test_survival_of_1_from_birth_fails_a_check_that_offers_the_other_reading(read, text, survivorship, timing):
    study = read(text, timing)
    [check] = failed(study)
    assert (check.name, check.place.row, check.parameters) == ("survival from birth", 2, ("compute", "keep_if"))
    other = read(text, timing, **check.otherwise)
    assert other.model.growth_rate == pytest.approx(euler_lotka(survivorship, [0, 0, 1.2, 1.2, 1.2]))
    as_read = read(text, "prebreeding", keep_if="age > 0")
    assert as_read.model.growth_rate == pytest.approx(study.model.growth_rate)
    assert not failed(other) + failed(as_read)


def test_counted_survivors_show_that_no_newborn_died(read):
    assert not failed(read("age,nx,px,mx|0,8,1,0|1,8,.5,0|2,4,0,3"))


@pytest.mark.parametrize("endless", ["Inf", "inf", "∞"])
def test_a_last_stage_may_last_for_ever(read, endless):
    assert read(DURATIONS.replace("10", endless)).model.growth_rate == pytest.approx(1.1040, abs=5e-5)


def test_the_top_row_of_a_leslie_matrix_can_be_declared(read):
    text = "age,px,mx|0,.4,.2|1,.5,2|2,0,3"
    assert refusal_of(read, text).parameters == ("compute", "timing")
    model = read(text, "prebreeding", compute="age = age + 1").model
    assert_allclose(model.matrix, [[0.2, 2, 3], [0.4, 0, 0], [0, 0.5, 0]])


@pytest.mark.parametrize(
    ("text", "compute"),
    [
        ("x,S(x),b(x)|0,600,0|1,240,3|2,0,0", ["nx = `S(x)`"]),
        ("age,Sx,mx|0,1,0|1,.4,3|2,0,0", ["lx = Sx"]),
        ("age,survival,fecundity|0,.4,0|1,0,3", ["px = survival"]),
        ("stage,survival,maternity,duration|egg,.4,0,1|adult,0,3,Inf", ["fertility = maternity"]),
        ("age,Sx,Fx|0,.4,0|1,0,3|2,0,0", ["px = Sx", "fertility = Fx"]),
        ("Edad,Sup,Fec|0,.4,0|1,0,3|2,0,0", ["age = Edad", "px = Sup", "fertility = Fec"]),
        ("Edad,Sup,Fec|0,.4,0|1,0,3|2,0,0|3,0,0", ["age = Edad", "px = Sup", "fertility = Fec"]),
        ("stage,surv,G,fec|egg,.4,1,0|adult,0,0,3", ["growth = G", "fertility = fec"]),
    ],
)
def test_one_refusal_names_every_missing_column_and_the_timing(read, text, compute):
    refusal = refusal_of(read, text, "unknown")
    assert (refusal.name, refusal.parameters[:2]) == ("missing column", ("compute", "timing"))
    offered = re.findall(r"add '(.*)' to compute", refusal.text)
    assert offered == (compute if len(compute) == 1 else [f"{line.split()[0]} = HEADING" for line in compute])
    assert read(text, compute=compute).model.growth_rate == pytest.approx(1.2)
