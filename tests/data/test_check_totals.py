"""The publishers' own files give the totals that they publish."""

import pytest

from jaxpop.data import datasets, read, read_table

US_POPULATION = "us/population/nc-est{}-agesex-res.csv"
GREENLAND = "world/registers/greenland/reg_{}.csv"
KENYA = {"place": "Kenya"}
TOTALS = [
    ("us/population/US-EST00INT-ALLDATA.csv", "population", {}, {2004.5: 292_805_298}),
    (US_POPULATION.format(2015), "population", {}, {2015.5: 321_418_820}),
    (US_POPULATION.format(2019), "population", {}, {2019.5: 328_239_523}),
    (US_POPULATION.format(2020), "population", {}, {2020.5: 329_484_123}),
    (US_POPULATION.format(2024), "population", {}, {2024.5: 340_110_988}),
    ("us/deaths/wonder_mcd_*", "deaths", {}, {2004: 2_397_615, 2020: 3_383_729}),
    ("us/deaths/wonder_ucd_*", "deaths", {}, {2020: 3_383_729}),
    ("us/deaths/USA.Deaths_1x1.txt", "deaths", {}, {2004: 2_397_615.02}),
    ("us/births/NCHS*", "births", {}, {2004: 4_112_052}),
    ("us/immigration/lpr*", "immigration", {}, {2004.75: 1_122_373, 2020.75: 740_002}),
    ("us/immigration/derived*", "immigration", {"year_ends": "09-30"}, {2004.75: 1_122_373}),
    ("us/immigration/yearbook*", "immigration", {}, {2021.75: 1_018_349, 2022.75: 1_172_910}),
    ("us/immigration/*2022.xlsx", "immigration", {"sheet": "Table 1"}, {2005.75: 1_266_129}),
    ("us/components/*", "net_migration", {"place": "United States"}, {2023.5: 2_786_119}),
    ("world/kenya/census2019*national.csv", "population", {}, {2019: 47_564_296}),
    ("world/kenya/*county.csv", "population", {"where": {"County": "*"}}, {2019: 47_562_772}),
    ("world/kenya/census2009_age5*", "population", {}, {2009: 38_610_097}),
    ("world/kenya/*residence.csv", "population", {}, {2009: 38_610_097}),
    ("world/eurostat/*_ES_*", "population", {}, {2024: 48_619_695}),
    ("world/eurostat/*_FR_*", "population", {}, {2024: 68_467_362}),
    ("world/eurostat/tps*", "population", {"place": "AD"}, {2011: 78_115, 2014: 0}),
    (
        GREENLAND.format("popn"),
        "population",
        {"reference_date": "12-31"},
        {2011: 56_615, 2021: 56_421},
    ),
    (GREENLAND.format("births"), "births", {}, {2020: 850}),
    (GREENLAND.format("deaths"), "deaths", {}, {2020: 520}),
    (GREENLAND.format("immigration"), "immigration", {}, {2020: 1911}),
    (GREENLAND.format("emigration"), "emigration", {}, {2020: 1953}),
    ("world/burkina_faso/*counts.csv", "population", {}, {1960: 2_304_000, 2005: 6_898_000}),
    ("world/wpp/*.gz", "population", KENYA, {2020.5: 52_217_335, 2050.5: 83_593_258}),
    ("world/wpp/*.gz", "population", {"place": "784"}, {2020.5: 9_448_536, 2050.5: 15_367_409}),
    ("world/wpp/wpp2019_5x5/pop*", "population", KENYA, {2020.5: 53_771_300, 2050.5: 91_575_092}),
    ("world/wpp/un_layout/*", "population", KENYA, {2018.5: 51_392_570}),
    ("world/wpp/portal*/JPN*population*", "population", {}, {2024: 123_631_968.5}),
]


def total(table, year):
    return table.loc[table["year"] == year, "value"].sum()


@pytest.mark.parametrize(("files", "kind", "options", "totals"), TOTALS, ids=[t[0] for t in TOTALS])
def test_totals(outside_data, files, kind, options, totals):
    table = read_table(sorted(outside_data.glob(files)), kind, **options)
    assert {year: total(table, year) for year in totals} == pytest.approx(totals, abs=0.005)
    assert not [note for note in table.attrs["notes"] if "Warning" in note]


@pytest.mark.parametrize(
    ("country", "totals"),
    {
        "SWE": (9_747_217.98, 90_906.98, 114_870),
        "ESP": (46_439_524.04, 420_408.00, 418_432),
        "JPN": (125_563_112.34, 1_291_588.89, 1_006_256),
        "AUS": (23_647_194.73, 157_239.93, 298_830),
    }.items(),
)
def test_hmd(outside_data, country, totals):
    folder = outside_data / "world/hmd" / country
    data = read(folder / "Population.txt", folder / "Deaths_1x1.txt", folder / "Births.txt")
    # The published sums are of the Total column, which is rounded apart from the sexes.
    assert [total(table, 2015) for table in data.tables().values()] == pytest.approx(
        totals, abs=0.2
    )
    if country == "ESP":
        assert total(data.population, 1975) == pytest.approx(35_576_360.20, abs=0.2)


def test_us_women_and_their_fertility(outside_data):
    women = read_table(outside_data / "us/deaths/USA.Population.txt").query("sex == 'female'")
    assert [round(total(women, year)) for year in (1990, 2000, 2010)] == [
        127_179_422,
        142_713_911,
        156_304_444,
    ]
    assert (
        round(total(read_table(outside_data / "us/births/USAbirthsRR.txt", "births"), 2004))
        == 4_112_052
    )
    assert (
        round(total(read_table(outside_data / "us/births/USAasfrRR.txt", "fertility"), 2004), 3)
        == 2.058
    )


@pytest.mark.parametrize(
    ("files", "year", "rate"),
    [
        (["wpp2024_ind*", "wpp2024_percent*"], 2024, 1.448132),
        (["*/tfr*", "*/percent*"], 1950.5, 2.13),
    ],
)
def test_un_fertility_adds_up_to_its_level(outside_data, files, year, rate):
    paths = [path for name in files for path in sorted((outside_data / "world/wpp").glob(name))]
    table = read_table(paths, "fertility", place="Germany")
    assert 5 * total(table, year) == pytest.approx(rate, abs=0.005)


def test_denmark():
    tables = datasets.denmark().tables().values()
    assert [total(table, 2000) for table in tables] == [5_330_119, 57_997, 67_081]
    assert [total(table, 2012) for table in tables] == [5_580_516, 52_325, 57_916]
