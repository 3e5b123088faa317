"""Publishers' layouts, on small tables with made-up numbers."""

# The tables' lines are as long as their publishers make them.
# ruff: noqa: E501
from itertools import product
from math import inf

HMD = "Ruritania, {}\tLast modified: 15 Mar 2019;  Methods Protocol: v6 (2017)\n\n"
UN = "SortOrder,LocID,Notes,ISO3_code,LocTypeName,Location,VarID,Variant,Time,MidPeriod,"


def test_census_wide(rows):
    text = """
        SEX,AGE,CENSUS2010POP,ESTIMATESBASE2010,POPESTIMATE2010
        0,0,29,31,33
        1,0,9,10,11
        2,0,20,21,22
        2,1,1,1,1
        1,1,1,1,1
        2,999,21,22,23
    """
    assert rows(text)[::3] == [(2010.5, "female", 0, 1, 22), (2010.5, "male", 1, inf, 1)]
    assert rows(text, reference_date="04-01")[0] == (2010.25, "female", 0, 1, 21)


def test_census_long(rows):
    text = """
        MONTH,YEAR,AGE,TOT_POP,TOT_MALE,TOT_FEMALE,WA_MALE
        4,2000,0,5,2,3,1
        7,2000,999,9,4,5,1
        7,2000,0,7,3,4,1
        7,2000,1,2,1,1,1
    """
    assert rows(text)[::2] == [(2000.5, "female", 0, 1, 4), (2000.5, "male", 0, 1, 3)]


def test_census_states_by_origin_and_race(rows):
    text = "SUMLEV,STATE,NAME,SEX,ORIGIN,RACE,AGE,POPESTIMATE2020\n" + "".join(
        f"40,1,Alabama,2,{origin},{race},0,{10 if origin else 20}\n"
        for origin in range(3)
        for race in (1, 2)
    )
    assert rows(text) == [(2020.5, "female", 0, inf, 40)]


def test_census_counties_number_their_dates_and_ages(rows, refusal):
    text = "SUMLEV,STATE,COUNTY,STNAME,CTYNAME,YEAR,AGEGRP,TOT_POP,TOT_MALE,TOT_FEMALE\n"
    for year, group in product((1, 2, 3), range(19)):
        size = year * (1 if group else 18)
        text += f"50,1,1,Ohio,Lake County,{year},{group},{2 * size},{size},{size}\n"
    table = rows(text, name="cc-est2021-alldata.csv", place="Lake County, Ohio")
    assert (table[0], table[-1]) == ((2020.5, "female", 0, 5, 2), (2021.5, "male", 85, inf, 3))
    assert "vintage" in refusal(text)


def test_wonder_by_state(rows):
    text = """
        "Notes","State","State Code","Single-Year Ages","Single-Year Ages Code","Gender","Gender Code",Deaths,Population,Crude Rate
        ,"Ohio","39","< 1 year","0","Female","F",40,1000,4000.0
        ,"Ohio","39","< 1 year","0","Male","M",Suppressed,1000,Suppressed
        ,"Ohio","39","5 years","5","Female","F",10,1000,Unreliable
        "Total","Ohio","39",,,,,61,3000,2033.3
        ,"Utah","49","< 1 year","0","Female","F",12,1000,Unreliable
        "Total",,,,,,,73,4000,1825.0
        "---"
        "Year/Month: 2004"
        "Calculate Rates Per: 100,000"
    """
    assert rows(text, "deaths", place="Ohio") == [
        (2004, "female", 0, 1, 40, 2005),
        (2004, "female", 5, 6, 10, 2005),
    ]
    assert rows(text, "mortality", place="39")[0][4] == 0.04


def test_dhs_profile(rows):
    text = """
        Persons Obtaining Lawful Permanent Resident Status During Fiscal Year 2015,,,,
        Characteristic,Total,Female,Male,Unknown
        Total,100,60,40,-
        New arrivals,50,30,20,-
        Age,,,,
        Under 18 years,20,20,-,-
        18 years and over,80,40,40,-
        Unknown,-,-,-,-
        Marital status,,,,
        Married,70,D,D,-
        Unknown,30,20,10,-
    """
    table = rows(text, "immigration")
    assert table[0] == (2014.75, "female", 0, 18, 20, 2015.75)
    assert [row[4] for row in table] == [20, 40, 0, 40]


def test_hmd_change_of_territory(rows):
    body = "Year Age Female Male Total\n1959- 0+ 1.00 2.00 3.00\n1959+ 0+ 4.00 5.00 9.00\n"
    assert [row[4] for row in rows(HMD.format("Population size") + body)] == [4, 5]
    assert "territory changed in 1959" in rows.notes


def test_hmd_five_by_five(rows, refusal):
    text = HMD.format("Deaths (period 5x5), ") + "  Year   Age  Female  Male  Total\n"
    for years in ("2010-2014", "2015-2016"):
        text += "".join(f" {years}  {age}  1.50  .  .\n" for age in ("0", "1-4", "5+"))
    table = rows(text, "deaths")
    assert (table[0], table[-1]) == (
        (2010, "female", 0, 1, 1.5, 2015),
        (2015, "female", 5, inf, 1.5, 2017),
    )
    assert "deaths, not of population" in refusal(text)


def test_hmd_lexis_triangles(rows):
    text = HMD.format("Deaths (Lexis triangle)") + (
        "Year Age Cohort Female Male Total\n2000 0 2000 1.00 2.00 3.00\n"
        "2000 0 1999 4.00 8.00 12.00\n2000 1+ . 7.00 7.00 14.00\n"
    )
    assert [row[4] for row in rows(text, "deaths")] == [5, 7, 10, 7]


def test_hfd(rows):
    text = (
        "Ruritania, Period fertility rates by calendar year and age (Lexis squares)\r\n"
        "Last modified: 25/03/2025\r\nYear Age ASFR\r\n"
        "2000 12- 0.00004\r\n2000 13 0.00044\r\n2000 14+ 0.00100\r\n"
    )
    assert [row[2:4] for row in rows(text, "fertility")] == [(12, 13), (13, 14), (14, 15)]


def test_un_population(rows):
    text = UN + "AgeGrp,AgeGrpStart,AgeGrpSpan,PopMale,PopFemale,PopTotal\n"
    for variant, size in (("Medium", 1.234), ("High", 2.345)):
        for ages in ("0,0,1", "1+,1,-1"):
            text += (
                f"9,404,,KEN,Country,Kenya,2,{variant},2030,2030,{ages},{size},1,{size + 1:.3f}\n"
            )
    assert rows(text, place="KEN")[2:] == [(2030, "male", 0, 1, 1234), (2030, "male", 1, inf, 1234)]
    assert rows(text, where={"variant": "high"})[2][4] == 2345
    assert rows(text.replace("2030,2030", "2030,2030.5"))[0][0] == 2030.5


def test_un_rates(rows):
    start = "9,404,,KEN,Country,Kenya,2,Medium,2030,2030.5,"
    fertility = f"{UN}AgeGrp,AgeGrpStart,AgeGrpSpan,ASFR,PASFR,Births\n"
    fertility += f"{start}45-49,45,5,8.5,100,1.5\n"
    assert rows(fertility, "fertility") == [(2030, "female", 45, 50, 0.0085, 2031)]
    assert rows(fertility, "births") == [(2030, "total", 45, 50, 1500, 2031)]
    life = f"{UN}SexID,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,mx,qx,lx,Lx\n{start}1,Male,0+,0,-1,0.02,1,9,9\n"
    assert rows(life, "mortality") == [(2030, "male", 0, inf, 0.02, 2031)]


def test_un_indicators(rows):
    text = (
        "LocID,Location,Variant,Time,TPopulation1Jan,TPopulation1July,TPopulationMale1July,"
        "TPopulationFemale1July,PopDensity,PopSexRatio,Births,Births1519,SRB,Deaths,DeathsMale,"
        "DeathsFemale,InfantDeaths,NetMigrations\n"
        "404,Kenya,Medium,2030,29,30,10,20,5,50,4,1,102.5,3,1,2,0.1,-1.5\n"
    )
    read = {
        kind: [row[4] for row in rows(text, kind)]
        for kind in ("population", "births", "deaths", "net_migration", "sex_ratio")
    }
    assert list(read.values()) == [[20000, 10000], [4000], [2000, 1000], [-1500], [1.025]]
    assert rows(text, reference_date="01-01") == [(2030, "total", 0, inf, 29000)]


def test_un_data_portal(rows):
    text = (
        "IndicatorId,IndicatorName,SourceYear,LocationId,Location,Time,Variant,Sex,AgeStart,AgeEnd,Age,Value\n"
        "46,Population by 5-year age groups and sex,2024,404,Kenya,2030,Median,Male,0,4,0-4,1234\n"
        "46,Population by 5-year age groups and sex,2024,404,Kenya,2030,95% lower bound,Male,0,4,0-4,1000\n"
    )
    assert rows(text) == [(2030.5, "male", 0, 5, 1234)]


def test_eurostat_tsv_with_a_moving_open_age(rows):
    text = (
        "freq,unit,age,sex,geo\\TIME_PERIOD\t2000 \t2001 \t2002 \n"
        "A,NR,TOTAL,F,ES\t63 \t100 p\t7 e\n"
        "A,NR,UNK,F,ES\t3 \t0 \t: \n"
        "A,NR,Y1,F,ES\t20 b\t20 \t: \n"
        "A,NR,Y2,F,ES\t: \t30 ep\t: z\n"
        "A,NR,Y_LT1,F,ES\t10 \t10 \t: \n"
        "A,NR,Y_OPEN,F,ES\t30 \t40 \t: \n"
        "A,NR,TOTAL,F,FR\t1 \t1 \t1 \n"
    )
    assert [(row[0], *row[2:]) for row in rows(text, place="Spain")] == [
        (2000, 0, 1, 10.5), (2000, 1, 2, 21), (2000, 2, inf, 31.5),
        (2001, 0, 1, 10), (2001, 1, 2, 20), (2001, 2, 3, 30), (2001, 3, inf, 40),
        (2002, 0, inf, 7),
    ]  # fmt: skip


def test_eurostat_sdmx_with_labels(rows, refusal):
    text = """
        DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG
        ESTAT:DEMO_MAGEC(1.0),04/12/25 23:00:00,A:Annual,NR:Number,F:Females,Y_LT1:Less than 1 year,ES:Spain,2020,5,
        ESTAT:DEMO_MAGEC(1.0),04/12/25 23:00:00,A:Annual,NR:Number,F:Females,Y_OPEN:Open-ended age class,ES:Spain,2020,9,p
    """
    assert rows(text, "deaths") == [
        (2020, "female", 0, 1, 5, 2021),
        (2020, "female", 1, inf, 9, 2021),
    ]
    assert "deaths, not of births" in refusal(text, "births")


def test_un_annual_wide_files_are_in_thousands_at_the_end_of_the_year(rows):
    text = "country_code\tname\tage\t2022\t2023\n404\tKenya\t0\t700.5\t710.25\n"
    assert rows(text, name="popM1.txt")[0] == (2023, "male", 0, inf, 700500)
    assert rows(text.replace(".5", "").replace(".25", ""))[0] == (2022, "total", 0, inf, 700)


WONDER = '"Notes","{0}","{0} Code","Year","Year Code",Deaths,Population\n'


def test_wonder_leaves_out_a_partial_year(rows):
    text = WONDER.format("Sex") + (
        ',"Male","M","2024 (provisional)","2024",50,900\n'
        ',"Male","M","2025 (provisional and partial)","2025",20,900\n'
    )
    assert rows(text, "deaths") == [(2024, "male", 0, inf, 50, 2025)]
    assert "left out 2025" in rows.notes
    assert len(rows(text, "population")) == 2
    partial = '"2025 (provisional and partial)","2025"'
    months = WONDER.format("Month") + (
        f',"Jan., 2025 (provisional)","2025/01",{partial},9,\n'
        f',"Feb., 2025 (provisional and partial)","2025/02",{partial},2,\n'
        f'"Total",,,{partial},11,\n'
    )
    assert rows(months, "deaths") == [(2025, "total", 0, inf, 9, round(2025 + 1 / 12, 9))]


def test_wonder_counts_nested_causes_once(rows, refusal):
    causes = {
        "#Malignant neoplasms (C00-C97)": 50,
        "Malignant neoplasm of stomach (C16)": 20,
        "Major cardiovascular diseases (I00-I78)": 70,
        "#Diseases of heart (I00-I09,I11,I13,I20-I51)": 40,
        "All other diseases (Residual)": 5,
    }
    body = "".join(f',"{cause}","GR","2020","2020",{n},900\n' for cause, n in causes.items())
    text = WONDER.format("ICD-10 113 Cause List") + body
    assert rows(text, "deaths")[0][4] == 125
    stomach = {"ICD-10 113 Cause List": "Malignant neoplasm of stomach (C16)"}
    assert rows(text, "deaths", where=stomach)[0][4] == 20
    assert "overlap" in refusal(WONDER.format("Multiple Cause of death") + body, "deaths")


def test_eurostat_age_reached(rows):
    text = "freq,agedef,age,unit,sex,geo\\TIME_PERIOD\t2020 \n" + "".join(
        f"A,{definition},{age},NR,F,{geo}\t{count} \n"
        for definition, geo, counts in (
            ("COMPLET", "ES", (1, 2, 3)),
            ("REACH", "ES", (7, 7, 7)),
            ("COMPLET", "AT", ":::"),
            ("REACH", "AT", (5, 10, 30)),
            ("REACH", "IE", (5, 10, 30)),
        )
        for age, count in zip(("Y_LT1", "Y1", "Y_GE2"), counts, strict=True)
    )
    assert [row[4] for row in rows(text, "immigration", place="ES")] == [1, 2, 3]
    for place in ("Austria", "IE"):
        assert [row[4] for row in rows(text, "immigration", place=place)] == [10, 5, 30]
        assert "age reached" in rows.notes


def test_census_district_of_columbia_is_a_state_and_a_county(rows):
    text = "SUMLEV,STATE,COUNTY,STNAME,CTYNAME,POPESTIMATE2020\n" + "".join(
        f"{level},11,{county},District of Columbia,District of Columbia,700\n"
        for level, county in (("040", "000"), ("050", "001"))
    )
    assert rows(text, place="District of Columbia") == [(2020.5, "total", 0, inf, 700)]


def test_census_civilian_base(rows):
    text = "SUMLEV,NAME,SEX,AGE,ESTBASE2020_CIV,POPEST2020_CIV\n40,Ohio,1,0,10,11\n"
    assert rows(text) == [(2020.5, "male", 0, inf, 11)]
    assert rows(text, reference_date="04-01") == [(2020.25, "male", 0, inf, 10)]


def test_dhs_fiscal_years_before_1977(rows):
    text = (
        "Persons obtaining lawful permanent resident status: fiscal years 1820 to 2022\n"
        "Year,Number,Year,Number\n1867,1,1975,4\n1868,2,1976 1,5\n1869,3,1977,6\n"
    )
    assert [(row[0], row[5]) for row in rows(text, "immigration")] == [
        (1867, 1868), (1868, 1868.5), (1868.5, 1869.5),
        (1974.5, 1975.5), (1975.5, 1976.75), (1976.75, 1977.75),
    ]  # fmt: skip
