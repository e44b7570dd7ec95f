"""Dates as spreadsheets write them give the same study as its years do, in every reader."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.findings import Refusal
from demography.io.table.dates import census_times

FORMS = [
    "%d-%b-%y", "%d%b%Y", "%d %B %Y", "%B %d, %Y", "%b %d, %y", "%A, %B %d, %Y", "%d/%m/%Y", "%d.%m.%Y", "%m/%d/%y",
    "%m/%d/%Y %I:%M %p", "%Y/%m/%d", "%Y-%b-%d", "%Y-%m-%dT%H:%M:%S",
]  # fmt: skip


def counts(dates):
    return dm.read_counts(pd.DataFrame({"date": dates, "count": 50 + np.arange(len(dates)) % 7}))


def plants(write):
    """A simulated census of 60 plants, which takes a week in each of four years."""
    rng, rows = np.random.default_rng(1), []
    for tag, last in enumerate(rng.integers(1998, 2004, 60)):
        for year in range(1998, min(last, 2001) + 1):
            size = rng.uniform(1, 9)
            rows.append((tag, write(date(year, 5, 10 + tag % 7)), size, "small" if size < 5 else "large", tag % 3))
    return pd.DataFrame(rows, columns=["tag", "when", "size", "stage", "seeds"])


def sizes(table, **options):
    return dm.read_size_records(table, id_column="tag", columns={"year": "when"}, warn=False, **options).transitions


def stages(table, **options):
    return dm.read_study(table.drop(columns="seeds"), id_column="tag", year_column="when", **options).transitions


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("years", [range(1959, 1998), range(1996, 2004), range(2011, 2017)])
def test_counts_by_date(form, years):
    series = counts([date(year, 9, 10 + year % 7).strftime(form) for year in years])
    assert series.years.tolist() == list(years)
    assert not series.checks


@pytest.mark.parametrize("form", ["%d-%b-%y", "%m/%d/%y", "%d.%m.%Y"])
@pytest.mark.parametrize("read", [sizes, stages])
def test_individuals_by_date(form, read):
    by_year, by_date = read(plants(lambda day: day.year)), read(plants(lambda day: day.strftime(form)))
    assert by_date.table().equals(by_year.table())


def test_paired_rows_from_several_days_are_one_census():
    table = plants(lambda day: day.strftime("%d-%b-%y"))[["when", "stage"]].assign(fate="large")
    assert set(dm.read_study(table, year_column="when").transitions.year) == {"1998", "1999", "2000", "2001"}


def test_a_column_that_a_spreadsheet_half_converted():
    series = counts(["2011-05-04", "14/05/2012", "2013-05-09", "21-May-14", "2 Sept 2015"])
    assert series.years.tolist() == [2011, 2012, 2013, 2014, 2015]


def test_an_order_that_changes_no_year_is_no_doubt():
    series = counts([f"0{year % 3 + 4}/05/{year}" for year in range(2011, 2017)])
    assert series.years.tolist() == list(range(2011, 2017))
    assert not series.checks


def test_day_or_month_first_is_refused_where_it_matters():
    with pytest.raises(Refusal) as caught:
        counts(["10/12/2010", "05/01/2012", "08/12/2012", "07/12/2013", "06/01/2015"])
    assert (caught.value.name, caught.value.place.heading) == ("ambiguous dates", "date")
    monthly = plants(lambda day: f"01/0{day.year - 1995}/2011")
    with pytest.raises(Refusal) as caught:
        sizes(monthly, interval=1 / 12)
    assert caught.value.name == "ambiguous dates"


def test_a_short_year_that_could_be_first_fails_a_check():
    series = counts(["14/05/11", "16/05/12", "13/05/13", "19/05/14", "15/05/15"])
    assert series.years.tolist() == [2011, 2012, 2013, 2014, 2015]
    assert [(check.name, check.place.heading) for check in series.checks] == [("ambiguous dates", "date")]


def test_a_year_that_can_only_be_first():
    assert counts([f"{year}/05/14" for year in range(91, 97)]).years.tolist() == list(range(1991, 1997))


def test_the_one_impossible_date_is_named():
    with pytest.raises(Refusal) as caught:
        counts(["14-Jun-11", "14-Jun-12", "31-Jun-13", "14-Jun-14", "14-Jun-15"])
    assert (caught.value.name, caught.value.place.row) == ("not a year", 2)


@pytest.mark.parametrize("is_paired", [False, True])
def test_a_census_of_one_day_keeps_its_name_as_written(is_paired):
    days = [f"14/05/{year}" for year in range(2011, 2015)]
    rows = pd.DataFrame([(tag, day, "large") for tag in range(6) for day in days], columns=["tag", "year", "stage"])
    declared = {} if is_paired else {"id_column": "tag"}
    study = dm.read_study(rows.assign(fate="large") if is_paired else rows, leave_out=days[1], **declared)
    assert list(study.models)[:2] == [days[0], days[2]]


def test_one_early_date_does_not_move_every_census_back_a_year():
    dates = ["2000-12-30", "2001-01-05", "2002-01-05", "2003-01-05"]
    assert census_times(dates, 1)[0].tolist() == [2001, 2001, 2002, 2003]
