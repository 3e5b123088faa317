"""A label means what it says as a whole, and in the company of its neighbours."""

# The tables' lines are as long as their publishers make them.
# ruff: noqa: E501
import runpy
from math import inf
from pathlib import Path

import pytest

LAYOUTS = runpy.run_path(str(Path(__file__).parent / "layouts.py"))
Case, down, across, titled = (LAYOUTS[name] for name in ("Case", "down", "across", "titled"))
MEN, WOMEN, BOTH, PLAIN, SINGLES, ENGLISH, TITLE, BY_SEX = (
    LAYOUTS[name] for name in ("MEN", "WOMEN", "BOTH", "PLAIN", "SINGLES", "ENGLISH", "TITLE", "BY_SEX")
)  # fmt: skip
BODY = down("{a},{m},{f}", PLAIN)
AGES = ",".join(PLAIN)


def infants(*labels, whole=""):
    """The first age in parts, each of which but the last has one boy and one girl."""
    counts = [(1, 1)] * (len(labels) - 1) + [(MEN[0] - len(labels) + 1, WOMEN[0] - len(labels) + 1)]
    parts = "".join(f"{label},{m},{f}\n" for label, (m, f) in zip(labels, counts, strict=True))
    first, rest = down("{a},{m},{f}", (whole, "1", "2", "3+")).split("\n", 1)
    return Case(TITLE + BY_SEX + (first + "\n") * bool(whole) + parts + rest, ages=SINGLES)


def acs(*bands):
    """The subject table of the American Community Survey, as its site shows it."""
    head = ",".join(
        f"Ald County!!{band}!!{what}" for band in bands for what in ("Estimate", "Margin of Error")
    )

    def line(label, m, f):
        cells = {"Total": f'"{m + f:,}"', "Male": f'"{m:,}"', "Female": f'"{f:,}"'}
        return f"{label}," + ",".join(f"{cells.get(band, '6.1%')},±12" for band in bands) + "\n"

    return (
        f"Label (Grouping),{head}\n" + line("Total population", sum(MEN), sum(WOMEN)) + "    AGE\n"
        + "".join(line(f"        {age}", m, f) for age, m, f in zip(ENGLISH, MEN, WOMEN, strict=True))
        + "    SELECTED AGE CATEGORIES\n" + line("5 to 14 years", sum(MEN[1:3]), sum(WOMEN[1:3]))
        + line("15 to 17 years", 3000, 2900) + line("Under 18 years", 18360, 17510) + line("16 years and over", 60000, 65000)
        + "    SUMMARY INDICATORS\n" + line("Median age (years)", 38, 40) + line("Sex ratio (males per 100 females)", 97, 0)
        + line("Old-age dependency ratio", 25, 0) + "    PERCENT ALLOCATED\n" + "Sex" + ",(X)" * 2 * len(bands) + "\nAge" + ",(X)" * 2 * len(bands) + "\n"
    )  # fmt: skip


def blocks(header, line, order):
    return "\n".join(header.format(sex) + line.format(across(n)) for sex, n in order)


TABLES = {
    "words: a place that is no sex": Case("Population of Malé, 2020\n" + BY_SEX + BODY),
    "words: a community is no unit": Case("year,community,age,male,female\n" + down("2020,Mio,{a},{m},{f}\n2020,Ald,{a},0,0", PLAIN), options={"where": {"community": "*"}}),
    "words: other races": Case(TITLE + "Age,Male,Female,White,Other\n" + down("{a},{m},{f},70,30", PLAIN)),
    "words: marital status unknown": Case(TITLE + "Age,Male,Female,Married,Single,Unknown\n" + down("{a},{m},{f},70,30,9", PLAIN)),
    "words: the sexes of the deaths": Case(TITLE + "Age,Population,Male,Female,Deaths,Males,Females\n" + down("{a},{t},{m},{f},9,4,5", PLAIN)),
    "words: a file's name": Case(TITLE.replace("Population", "Table") + BY_SEX + BODY, name="birthplace_remigration.csv"),
    "codes: numbers beside ages": Case("Year,Age,Label,Male,Female\n" + down("2020,1{i},{a},{m},{f}", PLAIN)),
    "codes: the last age of each group": Case("Year,Age,Description,Male,Female\n" + "".join(f"2020,Y{5 * at + 4},{PLAIN[at]},{MEN[at]},{WOMEN[at]}\n" for at in range(4))),
    "codes: and notes before the ages": Case(f"Code,Name,Notes,Parent code,Year,Sex,{AGES}\n7,Aldton,3,910,2020,Male,{across('m')}\n7,Aldton,,910,2020,Female,{across('f')}\n"),
    "codes: and notes after the ages": Case(f"Year,Sex,{AGES},Note,Area code\n2020,Male,{across('m')},1,44\n2020,Female,{across('f')},2,44\n"),
    "codes: notes between the sexes": Case(TITLE + "Age,Note,Male,Note,Female,Note\n" + down("{a},{i},{m},1,{f},", PLAIN)),
    "codes: footnotes beside ages": Case(TITLE + "Code,Age,Footnotes,Male,Female\n" + down("{i},{a},[note {i}],{m},{f}", PLAIN)),
    "open: in other words": Case("ANNEE;AGE;H;F\n".replace("H", "M") + down("2020;{a};{m};{f}", ("0", "1", "2", "3 ans ou +")), ages=SINGLES),
    "open: beside a part of it": Case(TITLE + BY_SEX + BODY + "85+,900,1900\n"),
    "open: beside its parts": Case(TITLE + BY_SEX + BODY + f"10+,{sum(MEN[2:])},{sum(WOMEN[2:])}\n"),
    "open: beside its parts, in unknown words": Case(TITLE + BY_SEX + down("{a},{m},{f}", (*PLAIN[:3], "15 na zaidi")) + f"10 na zaidi,{sum(MEN[2:])},{sum(WOMEN[2:])}\n"),
    "open: a mean age after it": Case(TITLE + BY_SEX + BODY + "Life expectancy,78.1,82.2\n"),
    "months: below their total": infants("Under 1 month", *(f"{n} months" for n in range(1, 12)), whole="Under 1 year"),
    "months: with no total": infants("0 meses", "1 mes", *(f"{n} meses" for n in range(2, 12))),
    "months: and days": infants("Under 1 day", "1-6 days", "7-27 days", "28 days to 11 months"),
    "months: up to a year": infants("Under 4 weeks", "4 weeks to 1 year", whole="0"),
    "months: only some": infants("Moins de 7 jours", "Moins de 28 jours", whole="0"),
    "months: whole years": Case(TITLE + BY_SEX + down("{a},{m},{f}", ("0-11 months", "12-23 months", "24-35 months", "3+")), ages=SINGLES),
    "months: in headings": Case(f"Year,Sex,Under 1 year,Under 6 months,6-11 months,1,2,3+\n2020,Male,{MEN[0]},10,{MEN[0] - 10},{across('m').partition(',')[2]}\n2020,Female,{WOMEN[0]},9,{WOMEN[0] - 9},{across('f').partition(',')[2]}\n", ages=SINGLES),
    "blocks: persons last": Case(TITLE + blocks("Code,{}," + AGES + "\n", "S1,Aldton,{}\n", (("Males", "m"), ("Females", "f"), ("Persons", "t"))), options={"place": "Aldton"}),
    "blocks: single ages": Case(TITLE + blocks("{},0,1,2,3+\n", "Aldton,{}\n", (("Persons", "t"), ("Males", "m"), ("Females", "f"))), ages=SINGLES),
    "blocks: the sex above the counts": Case(TITLE + "Age,Males\n" + down("{a},{m}", PLAIN) + "\nAge,Females\n" + down("{a},{f}", PLAIN)),
    "blocks: the sex above the ages": Case("Hommes,2020\n" + down("{a},{m}", PLAIN) + "\nFemmes,2020\n" + down("{a},{f}", PLAIN)),
    "blocks: the sex above the header": Case(TITLE + blocks("{}\nArea," + AGES + "\n", "Aldton,{}\n", (("Persons", "t"), ("Males", "m"), ("Females", "f")))),
    "blocks: the sex as a level of the header": Case(TITLE + blocks(",{},,,\nArea," + AGES + "\n", "Aldton,{}\n", (("Males", "m"), ("Females", "f")))),
    "blocks: a header typed in two ways": Case(TITLE + f"AREA ,MALES,{AGES}\nS1,Aldton,{across('m')}\nArea,Females,{AGES}\nS1,Aldton,{across('f')}\n"),
    "blocks: years down": Case(blocks("{}," + AGES + "\n", "2020,{}\n", (("Males", "m"), ("Females", "f")))),
    "bands: selected ages in rows": Case(acs("Total", "Percent", "Male", "Percent Male", "Female", "Percent Female"), options={"year": 2020}),
    "dates: serial numbers": Case("Date," + BY_SEX + down("44013,{a},{m},{f}", PLAIN), 2020.5),
    "dates: a serial number as a heading": Case("Sex,Age,44196\n" + down("Male,{a},{m}\nFemale,{a},{f}", PLAIN), 2021),
    "dates: serial numbers for ages": Case(TITLE + BY_SEX + down("{a},{m},{f}", ("0-4", "45540", "41913", "15+"))),
    "dates: two digits for the year": Case("Date," + BY_SEX + down("1-Jul-20,{a},{m},{f}", PLAIN), 2020.5),
    "dates: digits alone": Case("Date," + BY_SEX + down("20200701,{a},{m},{f}", PLAIN), 2020.5),
    "dates: day first": Case("Date," + BY_SEX + down("01/07/2020,{a},{m},{f}", PLAIN), 2020.5, options={"date_order": "day-first"}),
    "dates: month first, with a time": Case("When," + BY_SEX + down("7/1/2020 0:00,{a},{m},{f}", PLAIN), 2020.5, options={"date_order": "month-first"}),
    "dates: by the day that is given": Case("Age,Males 01/07/2020,Females 01/07/2020\n" + BODY, 2020.5, options={"reference_date": "07-01"}),
    "dates: with slashes in the title": titled("Population at 31/12/2020", 2021),
    "dates: two in each year": Case("Year,Age,Population on 1 January,Males on 1 July,Females on 1 July\n" + down("2020,{a},7,{m},{f}", PLAIN), 2020.5),
    **{f"mid-year: {title}": titled(title, 2020.5) for title in (
        "Población a mitad de año, 2020", "Población a mediados de 2020", "População no meio do ano, 2020", "Population en milieu d'année 2020",
        "Bevölkerung zur Jahresmitte 2020", "Popolazione media 2020", "Población al 1° de julio de 2020", "Среднегодовая численность населения, 2020",
        "Penduduk pertengahan tahun 2020", "2020년 연앙인구", "Ludność. Stan w dniu 30 czerwca 2020", "Población a mitad de periodo, 2020",
    )},
}  # fmt: skip


@pytest.mark.parametrize("name", TABLES)
def test_one_table(rows, name):
    case = TABLES[name]
    assert rows(case.text.encode(), None, case.name, **case.options) == case.expected()
    assert "Warning" not in rows.notes


@pytest.mark.parametrize("words", ["ou +", "ans et +", "na zaidi"])
def test_the_open_group_may_differ_by_year(rows, words):
    long = f"year,age,n\n2019,0,1\n2019,1,2\n2019,2 {words},30\n2020,0,4\n2020,1,5\n2020,2,6\n2020,3 {words},70"
    wide = f"age,2019,2020\n0,1,4\n1,2,5\n2,,6\n2 {words},30,\n3 {words},,70"
    for text in (long, wide):
        assert [row[2:] for row in rows(text)] == [
            (0, 1, 1), (1, 2, 2), (2, inf, 30), (0, 1, 4), (1, 2, 5), (2, 3, 6), (3, inf, 70),
        ]  # fmt: skip


def test_months_that_leave_out_some_infants_are_refused(refusal):
    assert "do not add up" in refusal("age,2020\nUnder 28 days,5\n1-4,9\n5+,70", "deaths")
    assert "add up to 9" in refusal("age,2020\n0,50\n0-5 months,4\n6-11 months,5\n1+,70", "deaths")


FLOWS = {
    "between two counts": ("Name,Population 30 June 2017,Births,Other,Population 30 June 2018\nA,900,11,2,913", 2017.5, 2018.5),
    "between two counts in a year": ("Name,Population 1 January 2018,Births,Population 31 December 2018\nA,900,11,911", 2018, 2019),
    "in a heading": ("Name,Births mid-2017 to mid-2018\nA,11", 2017.5, 2018.5),
    "in a heading, by months": ("Name,Births (October 2017 - September 2018)\nA,11", 2017.75, 2018.75),
    "in a heading, as a split year": ("Name,Births 2017/18\nA,11", 2017.5, 2018.5),
    "in the title": ("Births between 1 July 2017 and 30 June 2018\nName,Number\nA,11", 2017.5, 2018.5),
    "in the title, over years": ('"Change: April 1, 2010 to July 1, 2019"\nName,Births\nA,11', 2010.25, 2019.5),
    "in the title, in Spanish": ("Nacimientos del 1 de julio de 2017 al 30 de junio de 2018\nName,Total\nA,11", 2017.5, 2018.5),
    "in the title, by its end": ("Births in the year to mid-2018\nName,Number\nA,11", 2017.5, 2018.5),
    "in the title of a series": ("Births from mid-2011 to mid-2018\nYear,Number\n2018,11", 2017.5, 2018.5),
    "in a label": ("Period,Births\nmid-2017 to mid-2018,11", 2017.5, 2018.5),
    "in a label, by its end": ("Year,Births\n30/06/2018,11", 2017.5, 2018.5),
    "in a label, by its start": ("Year,Births\n2017-07-01,11", 2017.5, 2018.5),
    "as serial numbers": ("Date,Births\n43465,11\n43830,12", 2018, 2019),
    "as quarters": ("Date,Births\n2018-01-01,11\n2018-04-01,12", 2018, 2018.25),
    "as months that a spreadsheet saved": ("Quarter,Births\nJan-18,11\nFeb-18,12", 2018, round(2018 + 1 / 12, 9)),
    "not beside one count": ("Year,Mid-year population,Births\n2018,900,11", 2018, 2019),
}  # fmt: skip


@pytest.mark.parametrize("name", FLOWS)
def test_the_period_of_a_flow(rows, name):
    text, start, end = FLOWS[name]
    assert rows(text, "births")[0] == (start, "total", 0, inf, 11, end)


def test_one_date_settles_the_order_of_all(rows, refusal):
    assert [row[0] for row in rows("date,n\n01/07/2019,5\n31/12/2019,6")] == [2019.5, 2020]
    assert [row[0] for row in rows("date,n\n7/1/2019,5\n12/31/2019,6")] == [2019.5, 2020]
    assert "one order" in refusal("date,n\n30/06/2019,5\n12/31/2019,6")
    assert "--date-order day-first" in refusal("age,01/07/2019,01/07/2020\n0+,5,6")


@pytest.mark.parametrize("years", [("2019", "20090"), ("20191", "20192")])
def test_other_long_numbers_are_no_dates(refusal, years):
    assert "past the limit" in refusal("year,n\n{},5\n{},6".format(*years))


UN = (
    "United Nations\nWorld Population Prospects 2024\n"
    '"File GEN/01/REV1: Demographic indicators by region, subregion and country, annually for 1950-2100"\n"Estimates, 1950 - 2023"\n\n'
    ",,,,,,,Population,,,,,,Fertility,,,,,Mortality,,,,,,,,,,Migration,\n"
    'Index,Variant,"Region, subregion, country or area *",Notes,Location code,Parent code,Year,'
    '"Total Population, as of 1 January (thousands)","Total Population, as of 1 July (thousands)","Male Population, as of 1 July (thousands)",'
    '"Female Population, as of 1 July (thousands)","Population Sex Ratio, as of 1 July (males per 100 females)","Natural Change, Births minus Deaths (thousands)",'
    'Births (thousands),Births by women aged 15 to 19 (thousands),"Crude Birth Rate (births per 1,000 population)",Total Fertility Rate (live births per woman),Sex Ratio at Birth (males per 100 female births),'
    'Total Deaths (thousands),Male Deaths (thousands),Female Deaths (thousands),"Life Expectancy at Birth, both sexes (years)",Male Life Expectancy at Birth (years),Female Life Expectancy at Birth (years),'
    'Male Life Expectancy at Age 65 (years),"Infant Deaths, under age 1 (thousands)","Under-Five Deaths, under age 5 (thousands)","Under-Five Mortality (deaths under age 5 per 1,000 live births)",'
    'Net Number of Migrants (thousands),"Net Migration Rate (per 1,000 population)"\n'
    + "1,Estimates,Development groups,a,1803,900,," + ",".join(["..."] * 23) + "\n"
    + "".join(
        f"2,Estimates,{place},3,99{at},910,2020,4 980,5 000,2 480,2 520,98.4,40,80,6,16.1,2.1,105,40,21,19,74.5,72.1,76.9,15.1,1,2,17.1,-3,-0.6\n"
        for at, place in enumerate(("Oceania (excluding Aldland)", "Aldland"))
    )
)  # fmt: skip


@pytest.mark.parametrize(
    ("kind", "year", "values"),
    [
        ("population", 2020.5, [2_520_000, 2_480_000]),
        ("births", 2020, [80_000]),
        ("deaths", 2020, [19_000, 21_000]),
        ("net_migration", 2020, [-3000]),
        ("life_expectancy", 2020, [76.9, 72.1]),
        ("total_fertility", 2020, [2.1]),
        ("child_mortality", 2020, [0.0171]),
        ("sex_ratio", 2020, [1.05]),
    ],
)
def test_a_table_of_indicators_gives_the_one_that_is_asked_for(rows, kind, year, values):
    table = rows(UN, kind, place="Aldland")
    assert [(row[0], row[2], row[4]) for row in table] == [(year, 0, value) for value in values]


@pytest.mark.parametrize(
    ("kind", "name", "other", "given", "value"),
    [
        ("life_expectancy", "Life expectancy at birth, total (years)", "Life expectancy at 65", 75, 75),
        ("total_fertility", "Fertility rate, total (births per woman)", "Exports", 7.5, 7.5),
        ("child_mortality", "Mortality rate, under-5 (per 1,000 live births)", "Sex ratio", 75, 0.075),
    ],
)  # fmt: skip
def test_an_indicator_among_other_series(rows, kind, name, other, given, value):
    text = f'Place,Series,2020\nEX-ALDLAND,"{name}",1\nEssex,"{name}",{given}\nEssex,{other},19'
    assert [row[4] for row in rows(text, kind, place="Essex")] == [value]


def test_the_sexes_of_adults_do_not_displace_the_ages(rows):
    text = "Year,Total 0-14,Total 15-64,Total 65+,Male 18+,Female 18+\n2020,20,60,20,37,38\n"
    assert [row[1:] for row in rows(text)] == [
        ("total", 0, 15, 20), ("total", 15, 65, 60), ("total", 65, inf, 20),
    ]  # fmt: skip


def test_life_expectancy_at_birth_is_no_total_of_that_at_other_ages(rows):
    text = "year,age,age_end,value\n2020,0,inf,70\n2020,65,inf,15\n"
    assert [row[2:5] for row in rows(text, "life_expectancy")] == [(0, inf, 70), (65, inf, 15)]
    series = "Series,2020\nFemales at birth,75\nFemales at age 65,19\nMales at birth,70\n"
    assert [row[4] for row in rows(series, "life_expectancy")] == [75, 70]
    assert rows("Year,Life expectancy at 65\n2020,15\n", "life_expectancy")[0][2] == 65


@pytest.mark.parametrize(
    ("title", "name", "kind"),
    [
        ("Inmigrantes internacionales", "table.csv", "immigration"),
        ("Migration: emigrants by age", "table.csv", "emigration"),
        ("Table 1", "immigrati.csv", "immigration"),
        ("Table 1", "popayan_deaths.csv", "deaths"),
        ("Taux de fécondité", "table.csv", "fertility"),
        ("Birth rates by age of mother", "table.csv", "fertility"),
        ("Tasas de mortalidad", "table.csv", "mortality"),
    ],
)
def test_the_kind_is_named_by_whole_words(rows, title, name, kind):
    rows(f"{title}\nAge,2020\n15-19,0.02\n20-24,0.11\n25-29,0.12\n", None, name)
    assert f"Read {kind} from" in rows.notes


def test_rates_are_not_read_as_people(rows, refusal):
    rates = "Age,2020\n15-19,{}\n20-24,{}\n25-29,{}\n"
    message = refusal("Uzazi\n" + rates.format(20.5, 110.2, 120.1), None)
    assert "give --kind fertility --units per-1000." in message
    assert "fertility rates" in refusal(rates.format(0.02, 0.11, 0.12), "population")
    assert "rates" in refusal("Tasas de inmigración\n" + rates.format(2.5, 7.1, 6.3), "immigration")
    assert len(rows(rates.format(0.02, 0.11, 0.12), units="persons")) == 3


@pytest.mark.parametrize("total", ["1.25", "1250"])
def test_total_fertility_in_unknown_words_shows_by_its_sum(rows, refusal, total):
    text = "Per 1000 women\nAge,2020\n15-19,20\n20-24,110\n25-29,120\nISF,{}\n"
    assert [row[4] for row in rows(text.format(total), "fertility")] == [0.02, 0.11, 0.12]
    assert '"ISF"' in refusal(text.format(7), "fertility")


def test_a_heading_in_capitals_that_starts_like_an_error_is_none(rows):
    found = rows("YEAR,SEX,VALUE\n2030,female,85.5\n2030,male,82.2\n", "life_expectancy")
    assert [(row[1], row[4]) for row in found] == [("female", 85.5), ("male", 82.2)]


def test_gaps_in_values_that_stand_before_the_labels_are_not_filled(rows):
    found = rows("homes,year,sex\n64,2025,total\n,2026,total\n,2027,total\n70,2028,total\n")
    assert [(row[0], row[4]) for row in found] == [(2025, 64), (2028, 70)]


def test_one_inclusive_end_shows_itself(rows):
    found = rows("year,age,age_end,value\n2020,0,17,20\n2020,18,,80\n")
    assert [row[2:4] for row in found] == [(0, 18), (18, float("inf"))]


def test_flows_that_end_at_the_counts_beside_them_may_be_of_mid_years(rows):
    text = """
        age,population_2011,population_2012,population_2013,deaths_2012,deaths_2013
        0,900,910,920,4,5
        1,890,895,905,1,2
    """
    rows(text, "deaths")
    assert "give --year-ends 06-30" in rows.notes
    assert rows(text, "deaths", year_ends="06-30")[0][0] == 2011.5
    assert "Warning" not in rows.notes
