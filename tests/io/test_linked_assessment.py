"""Linked sites under notebook 10's parameters. All the numbers are invented."""

import numpy as np
import pytest

import demography as dm
from demography.findings import Refusal
from demography.io.bundled import bundled
from demography.workbook.viability import Settings, assess, option_checks, read_options

TEMPLATE = bundled("data", "your_viability")
DISPERSAL = "from,Fen,Moor\nFen,,0.2\nMoor,0.1,0.8\n"
YEARS = {"Fen": {2001: 0.4, 2002: 1.4}, "Moor": {2002: 0.9, 2001: 0.2}}


def matrices(years=YEARS):
    rows = ["site,year,from,to,survival,fecundity"]
    for site, own in years.items():
        for year, births in own.items():
            rows += [f"{site},{year},{rest}" for rest in ("young,adult,0.5,0", "adult,adult,0.6,0")]
            rows.append(f"{site},{year},adult,young,0,{births}")
    return "\n".join(rows)


@pytest.fixture
def saved(tmp_path):
    """Parameters in which each text of several lines has become a file."""

    def save(**given):
        for name, value in given.items():
            if isinstance(value, str) and "\n" in value:
                path = tmp_path / f"{name}{len(list(tmp_path.iterdir()))}.csv"
                path.write_text(value, encoding="utf-8")
                given[name] = str(path)
        return given

    return save


@pytest.fixture
def linked(saved):
    usual = {"data": matrices(), "dispersal": DISPERSAL, "initial": ["30"], "years": 5, "replicates": 100}
    return lambda **given: assess(Settings(**saved(**usual | given)))


def failed(plan):
    return {check.name: check for check in plan.checks if not check.passed}


def test_the_whole_is_the_block_matrix_of_the_groups(linked):
    plan = linked(dispersing_stages=["young"], sites="site,initial,changes\nmoor,0,births * 2\n")
    whole = [[0, 0.8 * 0.9, 0, 0.1 * 1.1], [0.5, 0.6, 0, 0], [0, 0.2 * 0.9, 0, 0.8 * 1.1], [0, 0, 0.5, 0.6]]
    assert plan.model.matrix == pytest.approx(np.array(whole))
    assert (plan.total, plan.threshold, failed(plan)) == (30, 3, {})
    births = {tuple(year.matrix[[0, 2], [1, 3]].round(6)) for year in plan.uncrowded_years.finite.models}
    assert births == {(0.32, 0.32), (1.12, 1.44)}  # the same years, although they are listed in another order


@pytest.mark.parametrize(
    "table",
    [
        "from,Moor,FEN\nFen,0.2,\nMoor,0.8,0.1\n",
        "to \\ from,Fen,Moor\nFen,,0.1\nMoor,0.2,0.8\n",
        "A title\n;Fen;Moor\nFen;-;20%\nMoor;10%;80%\nA remark\n",
    ],
)
def test_dispersal_goes_by_its_labels(linked, table):
    assert linked(dispersal=table).links.movement.chances == pytest.approx(np.array([[0.8, 0.2], [0.1, 0.8]]))


def test_data_with_no_groups_serve_every_site_with_one_sampling_error(linked):
    table = ",a,b,c\na,,,\nb,,,\nc,,,\n"
    plan = linked(data=matrices({"Fen": YEARS["Fen"]}), dispersal=table, sample_sizes=["20"], demographic_noise=False)
    sizes = plan.forecast(1).runs.occupancy.mean
    assert (plan.total, np.ptp(sizes, axis=1).max()) == (90, 0)


def test_sample_sizes_may_differ_among_sites(linked):
    plan = linked(sites="site,sample_sizes\nFen,10\nMoor,500\n")
    assert [site.study.sample_sizes.max() for site in plan.sites.values()] == [10, 500]
    assert [plan.scenario.sample_of(name) for name in plan.sites] == ["Fen", "Moor"]


def test_a_site_that_nobody_can_reach_does_not_give_the_whole_its_growth(linked):
    plan = linked(dispersal=",Fen,Moor\nFen,,0.1\nMoor,,\n", sites="site,initial\nFen,0\n", harvest=["0.1"])
    assert plan.model.growth_rate == pytest.approx(plan.sites["Moor"].model.growth_rate)
    alone = dm.life_history(plan.sites["Moor"].uncrowded_years).net_reproductive_rate
    assert dm.life_history(plan.uncrowded_years).net_reproductive_rate == pytest.approx(alone)


def records(**moves):
    """Twenty individuals for each move at each site. A move is two letters, in which x is death."""
    rows = [
        f"{site},{stage},{'dead' if fate == 'x' else fate},{int(stage == 'b')}"
        for site, own in moves.items()
        for stage, fate in own.split() * 20
    ]
    return "\n".join(["site,stage,fate,offspring", *rows])


def test_groups_of_records_get_one_order_of_stages(linked):
    data = records(Fen="ab ax bc bx cc cx cx", Moor="ac ax ax cb cx bb bx bx bx")
    plan = linked(data=data, recruit_stage="a", group_column=["site"])
    read, moor = plan.whole.groups["Moor"].model, plan.sites["Moor"]
    assert (read.stages, moor.stages) == (("a", "c", "b"), ("a", "b", "c"))
    assert moor.model.survival == pytest.approx(np.array([[0, 0, 0], [0, 1 / 4, 1 / 2], [1 / 3, 0, 0]]))
    errors = moor.sampling.resample(4_000, 1)[0].sum(axis=1).std(axis=0)
    assert errors == pytest.approx(np.sqrt([2 / 9 / 60, 3 / 16 / 80, 1 / 4 / 40]), rel=0.05)
    with pytest.raises(Refusal) as caught:
        linked(data=records(Fen="ab ax bc bx cc cx", Moor="ab ax bb bx"), recruit_stage="a", group_column=["site"])
    assert caught.value.name == "stages differ"


OTHER_YEARS = matrices(YEARS | {"Moor": {2002: 0.9, 2003: 0.2}})
STORMS = {"catastrophe_chance": 0.1, "catastrophe_severity": ["0.5"]}


@pytest.mark.parametrize(
    ("given", "name", "parameter"),
    [
        ({"data": OTHER_YEARS}, "other years", "site_correlation"),
        (STORMS, "shared years", "site_correlation"),
        ({"variation": "covariances"}, "shared years", "site_correlation"),
        ({"sites": "site,variation\nFen,covariances\n"}, "kinds of variation differ", "variation"),
        ({"dispersal": ",Fen,Moor\nFen,0,0.2\nMoor,0.1,0\n"}, "nobody stays", "dispersal"),
        ({"dispersal": ",Fen\nFen,1\n"}, "a group is not linked", "dispersal"),
        ({"initial": [], "sites": "site,initial\nFen,10\n"}, "a site has no start", "sites"),
        ({"sites": "site,initial\nFen,10\nMoor,5\n"}, "every parameter acts", "initial"),
        ({"sites": "site,release_years\nFen,10\n"}, "every parameter acts", "sites"),
        ({"variation": "none", "site_correlation": "0.5"}, "every parameter acts", "site_correlation"),
    ],
)
def test_each_doubt_is_a_failed_check(linked, given, name, parameter):
    found = failed(linked(**given))
    assert (list(found), found[name].parameters[0]) == ([name], parameter)
    if found[name].otherwise:
        assert not failed(linked(**given | found[name].otherwise))


@pytest.mark.parametrize(
    ("given", "name", "parameter"),
    [
        ({"dispersal": ",Fen,Mor\nFen,,0.1\nMor,0.1,\n"}, "unknown name", "dispersal"),
        ({"dispersal": ",Fen,Moor\nFen,,10\nMoor,5,\n"}, "not a chance", "dispersal"),
        ({"dispersal": "", "sites": "site,initial\nFen,10\n"}, "the sites are not linked", "dispersal"),
        ({"sites": "site,years,seed\nFen,10,2\n"}, "not a parameter of a site", "sites"),
        ({"sites": "site,initial\nFen,10\nfen,5\n"}, "a site named twice", "sites"),
        ({"sites": "site,initial\nBog,10\n"}, "unknown name", "sites"),
        ({"initial": ["0"]}, "start below the threshold", "initial"),
    ],
)
def test_what_cannot_be_meant_is_refused(linked, given, name, parameter):
    with pytest.raises(Refusal) as caught:
        linked(**given)
    assert (caught.value.name, caught.value.parameters[0]) == (name, parameter)


def test_a_refusal_names_its_site(linked):
    with pytest.raises(Refusal, match="'Moor'"):
        linked(sites="site,harvest\nMoor,elder = 0.1\n")


def test_options_may_add_sites_and_stop_movement_but_not_link_a_closed_study(linked, saved):
    plan = linked(dispersal=",Fen\nFen,1\n")
    wider = plan.changed(**saved(dispersal=DISPERSAL))
    assert (list(wider.sites), wider.total, wider.threshold) == (["Fen", "Moor"], 30, 3)
    assert not linked().changed(dispersal="").links.movement.leaving.any()
    assert "initial" in linked(sites="site,initial\nFen,10\n").changed(initial=["50"]).idle
    with pytest.raises(Refusal) as caught:
        linked(dispersal="").changed(**saved(dispersal=DISPERSAL))
    assert caught.value.name == "the sites are not linked"


def test_the_template_ranks_its_options_with_no_failed_check():
    files = {name: str(TEMPLATE / f"linked_{name}.csv") for name in ("dispersal", "sites")}
    given = {"dispersing_stages": ["juvenile"], "ceiling_counts": ["adult"], "threshold": 20, "years": 30}
    plan = assess(Settings(data=str(TEMPLATE / "linked_matrices.csv"), replicates=300, **files, **given))
    options = read_options(TEMPLATE / "linked_options.yml", plan)
    assert all(check.passed for check in (*plan.checks, *option_checks(options, plan)))
    ranked = plan.forecast(1).compare({name: option.assessment.scenario for name, option in options.items()})
    assert (ranked.best, list(ranked.lost)[-1]) == ("Move ten birds to the park", "Lose the copse")
