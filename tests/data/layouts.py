"""One made-up table in the layouts of many offices, and in the other shapes that tables take.

Each entry gives the text, the date that its first year stands for, and any options that it needs.
"""

# The tables' lines are as long as their publishers make them.
# ruff: noqa: E501
from math import inf
from typing import NamedTuple

FIVES = ((0, 5), (5, 10), (10, 15), (15, inf))
SINGLES = ((0, 1), (1, 2), (2, 3), (3, inf))
MEN, WOMEN = (5310, 5120, 4930, 61440), (5050, 4870, 4690, 66280)
BOTH = tuple(men + women for men, women in zip(MEN, WOMEN, strict=True))
COUNTS = {"m": MEN, "f": WOMEN, "t": BOTH}
PLAIN = ("0-4", "5-9", "10-14", "15+")


class Case(NamedTuple):
    text: str
    year: float = 2020
    ages: tuple = FIVES
    options: dict = {}  # noqa: RUF012
    name: str = "table.csv"

    def expected(self):
        return [
            (self.year, sex, *group, count)
            for sex, counts in (("female", WOMEN), ("male", MEN))
            for group, count in zip(self.ages, counts, strict=True)
        ]


def down(line, ages, total=None, scale=1):
    """A line for each age, with `{a}` its label, `{i}` its index and `{m}`, `{f}`, `{t}` counts."""
    rows = [] if total is None else [(total, 99, sum(MEN), sum(WOMEN), sum(BOTH))]
    rows += zip(ages, range(4), MEN, WOMEN, BOTH, strict=True)
    counts = [[n if scale == 1 else n / scale for n in row[2:]] for row in rows]
    return "".join(
        line.format(a=row[0], i=row[1], m=m, f=f, t=t) + "\n"
        for row, (m, f, t) in zip(rows, counts, strict=True)
    )


def across(sexes, total=False, separator=","):
    """The counts of each of `sexes` in turn, as in "mf"."""
    cells = [n for sex in sexes for n in (*[sum(COUNTS[sex])] * total, *COUNTS[sex])]
    return separator.join(map(str, cells))


def heads(form, sexes, ages, separator=","):
    return separator.join(form.format(s=sex, a=age) for sex in sexes for age in ages)


ENGLISH = ("Under 5 years", "5 to 9 years", "10 to 14 years", "15 years and over")
OFFICES = {
    "Destatis, GENESIS": Case(
        "GENESIS-Tabelle: 12411-02-03-4\nBevölkerungsstand: Bevölkerung nach Geschlecht;;;;;\n- Stichtag 31.12. -;;;;;\nBevölkerungsstand (Anzahl);;;;;\n"
        ";;;Stichtag;Stichtag;Stichtag\n;;;31.12.2020;31.12.2020;31.12.2020\n;;;Insgesamt;männlich;weiblich\n"
        + down("01001;Musterstadt, Stadt;{a};{t};{m};{f}", ("unter 5 Jahre", "5 bis unter 10 Jahre", "10 bis unter 15 Jahre", "15 Jahre und mehr"), "Insgesamt")
        + "__________;;;;;\n© Statistische Ämter, 2026;;;;;\nStand: 01.01.2025 / 12:00:00\n",
        2021,
    ),
    "Istat, POSAS": Case(
        '"Popolazione residente per età e sesso al 1° gennaio 2020 (stima)"\n"Codice comune";"Comune";"Età";"Totale maschi";"Totale femmine";"Totale"\n'
        + down('"099001";"Borgo";{a};{m};{f};{t}', "0123", "999") + '"Nota: dati provvisori"\n',
        ages=SINGLES,
    ),
    "CSO Ireland, PxStat": Case(
        '"STATISTIC","Statistic Label","TLIST(A1)","CensusYear","C02199V02655","Sex","C02076V03371","Single Year of Age","C03789V04537","Administrative Counties","UNIT","VALUE"\n'
        + "".join(down(f'"FY006AC01","Population","2020","2020","{code}","{sex}","00{{i}}","{{a}}","IE0","Ireland","Number","{{{n}}}"', ("Under 1 year", "1 year", "2 years", "3 years and over"), "All ages") for code, sex, n in (("-", "Both sexes", "t"), (1, "Male", "m"), (2, "Female", "f"))),
        ages=SINGLES,
    ),
    "Statistics Denmark, StatBank": Case(
        "OMRÅDE;KØN;ALDER;CIVILSTAND;TID;INDHOLD\n"
        + "".join(down(f"Hele landet;{sex};{{a}};I alt;2020K3;{{{n}}}", ("0 år", "1 år", "2 år", "3 år"), "Alder i alt") for sex, n in (("I alt", "t"), ("Mænd", "m"), ("Kvinder", "f"))),
        2020.5, SINGLES,
    ),
    "Malaysia, OpenDOSM": Case(
        "date,sex,age,ethnicity,population\n"
        + "".join(down(f"2020-01-01,{sex},{{a}},overall,{{{n}}}", PLAIN, "overall", 1000) + down(f"2020-01-01,{sex},{{a}},chinese,{{{n}}}", PLAIN, "overall", 4000) for sex, n in (("both", "t"), ("male", "m"), ("female", "f"))),
        options={"units": "thousands"},
    ),
    "ONS, mid-year estimates": Case(
        "MYEB1: Mid-year population estimates by sex and single year of age\nladcode23,laname23,country,sex,age,population_2020\n"
        + down("E06000099,Exampleton,E,F,{a},{f}", "0123") + down("E06000099,Exampleton,E,M,{a},{m}", "0123"),
        2020.5, SINGLES,
    ),
    "Czech Statistical Office": Case(
        '"idhod","hodnota","stapro_kod","pohlavi_cis","pohlavi_kod","vek_cis","vek_kod","vuzemi_cis","vuzemi_kod","casref_do","pohlavi_txt","vek_txt","vuzemi_txt"\n'
        + "".join(down(f'"7{code}{{i}}","{{{n}}}","2406","102","{code}","7700","40000{{i}}","65","1000","2020-12-31","{sex}","{{a}}","Brno"', [f"{a} až {a + 1} (více nebo rovno {a} a méně než {a + 1})" for a in range(3)] + ["Od 3 (více nebo rovno 3)"]) for code, sex, n in ((1, "muž", "m"), (2, "žena", "f"))),
        2021, SINGLES,
    ),
    "Korea, resident register": Case(
        "행정구역," + heads("2020년06월_{s}_{a}", "계남여", ("총인구수", "연령구간인구수", "0세", "1세", "2세", "3세 이상"))
        + "\n전국 (0000000000)," + ",".join(f"{sum(COUNTS[sex])},{across(sex, True)}" for sex in "tmf"),
        2020.5, SINGLES,
    ),
    "Statistics Canada, full table": Case(
        '"REF_DATE","GEO","DGUID","Sex","Age group","UOM","UOM_ID","SCALAR_FACTOR","SCALAR_ID","VECTOR","COORDINATE","VALUE","STATUS","SYMBOL","TERMINATED","DECIMALS"\n'
        + "".join(down(f'"2020","Canada","2016A000011124","{sex}","{{a}}","Persons","249","units","0","v4{n}{{i}}","1.1.{{i}}","{{{n}}}","","","","0"', ("0 to 4 years", *ENGLISH[1:]), "All ages") + f'"2020","Canada","2016A000011124","{sex}","Median age","Years","308","units","0","v9{n}","1.1.9","40.5","","","","1"\n' for sex, n in (("Both sexes", "t"), ("Males", "m"), ("Females", "f"))),
        2020.5,
    ),
    "Statistics Canada, census": Case(
        'CENSUS_YEAR,GEO_CODE (POR),GEO_LEVEL,GEO_NAME,GNR,DIM: Sex (3),Member ID: Sex (3),Notes: Sex (3),'
        + ",".join(f"Dim: Age (5): Member ID: [{at + 1}]: {age}" for at, age in enumerate(("Total - Age", "0 to 4 years", *ENGLISH[1:]))) + "\n"
        + "".join(f"2020,01,0,Canada,4.0,{sex},{at + 1},,{across(n, True)}\n" for at, (sex, n) in enumerate((("Total - Sex", "t"), ("Male", "m"), ("Female", "f")))),
    ),
    "Statistics Sweden": Case(
        '"Population 31 December by region, age, sex and year"\n\n"region","age","sex","2020"\n'
        + "".join(down(f'"{place}","{{a}}","men",{{m}}\n"{place}","{{a}}","women",{{f}}', ("0 years", "1 year", "2 years", "3+ years")) for place in ("01 North county", "03 South county")),
        2021, SINGLES, {"place": "South county"},
    ),
    "US, American Community Survey": Case(
        "GEO_ID,NAME," + ",".join(f"B01001_{at:03}E,B01001_{at:03}M" for at in range(1, 12)) + "\nGeography,Geographic Area Name,Estimate!!Total:,Margin of Error!!Total:,"
        + heads("Estimate!!Total:!!{s}:{a},Margin of Error!!Total:!!{s}:{a}", ("Male", "Female"), ("", *(f"!!{age}" for age in ENGLISH)))
        + f"\n0400000US99,Examplia,{sum(BOTH)},*****,{across('mf', True, ',55,')},55\n",
        name="ACSDT1Y2020.B01001-Data.csv",
    ),
    "Nomis": Case(
        '"DATE_NAME","GEOGRAPHY_NAME","GEOGRAPHY_CODE","GENDER","GENDER_NAME","C_AGE","C_AGE_NAME","MEASURES_NAME","OBS_VALUE","OBS_STATUS_NAME"\n'
        + "".join(down(f'"2020","Exampleton","E06000099","{code}","{sex}","10{{i}}","{{a}}","Value",{{{n}}},"Normal Value"', ("Age 0", "Age 1", "Age 2", "Aged 3+")) for code, sex, n in ((1, "Male", "m"), (2, "Female", "f"))),
        ages=SINGLES,
    ),
    "Singapore, SingStat": Case(
        "year,level_1,level_2,value\n"
        + "".join(down(f"2020,{series},{{a}},{{{n}}}", ("0 - 4 Years", "5 - 9 Years", "10 - 14 Years", "15 Years & Over"), scale=scale) for series, n, scale in (("Total Residents", "t", 1), ("Total Male Residents", "m", 1), ("Total Female Residents", "f", 1), ("Total Malays", "t", 5), ("Total Male Malays", "m", 5), ("Total Female Malays", "f", 5))),
    ),
    "Statistics Netherlands": Case(
        '"Bevolking op 1 januari"\n"";"";"Perioden";"2020"\n"Geslacht";"Leeftijd";"Nationaliteit";"aantal"\n'
        + "".join(down(f'"{sex}";"{{a}}";"Totaal ";"{{{n}}}"', ("0 tot 5 jaar", "5 tot 10 jaar", "10 tot 15 jaar", "15 jaar of ouder"), "Totaal leeftijd") for sex, n in (("Totaal mannen en vrouwen ", "t"), ("Mannen", "m"), ("Vrouwen", "f")))
        + '"Bron: CBS"\n',
    ),
}  # fmt: skip

TITLE = "Population by age and sex, 2020\n"
BY_SEX = "Age,Male,Female\n"


def labelled(*ages, total=None, groups=FIVES, header=BY_SEX):
    return Case(TITLE + header + down('"{a}",{m},{f}', ages, total), ages=groups)


def titled(title, year, scale=1):
    return Case(f'"{title}"\n' + BY_SEX + down("{a},{m},{f}", PLAIN, scale=scale), year)


def sections(*blocks, header="Age,2020\n"):
    return Case(
        header + "".join(head + down(f"{{a}},{{{n}}}", PLAIN, total) for head, n, total in blocks)
    )


SHAPES = {
    "ages: Finnish": labelled("alle 1-vuotiaat", "1-vuotiaat", "2-vuotiaat", "3 vuotta täyttäneet", groups=SINGLES),
    "ages: Polish plurals": labelled("0 lat", "1 rok", "2 lata", "3 lata i więcej", total="Ogółem", groups=SINGLES),
    "ages: Russian": labelled("до 5 лет", "5-9 лет", "10-14 лет", "15 лет и старше", total="Все население"),
    "ages: Japanese": labelled("0～4歳", "5～9歳", "10～14歳", "15歳以上", total="総数"),
    "ages: Swahili": labelled("Miaka 0 hadi 4", "Miaka 5 hadi 9", "Miaka 10 hadi 14", "Zaidi ya miaka 14", total="Jumla"),
    "ages: Spanish": labelled("De 0 a 4 años", "De 5 a 9 años", "De 10 a 14 años", "15 y más años", total="Todas las edades"),
    "ages: French": labelled("Moins de 5 ans", "De 5 à 9 ans", "De 10 à 14 ans", "15 ans ou plus", total="Population totale"),
    "ages: Portuguese": labelled("Menos de 1 ano", "1 ano", "2 anos", "3 ou mais anos", groups=SINGLES),
    "ages: German": labelled("unter 1 Jahr", "1-Jährige", "2-Jährige", "3 Jahre und mehr", groups=SINGLES),
    "ages: Turkish": labelled("'0-4'", "'5-9'", "'10-14'", "'15+'", total="Toplam-Total"),
    "ages: no numbers at the ends": labelled("Babies", "1 year", "2 years", "All the older", groups=SINGLES),
    "ages: a code before each": labelled("01 0-4", "02 5-9", "03 10-14", "04 15+"),
    "ages: codes of a system": labelled("Y0T4", "Y5T9", "Y10T14", "Y_GE15", total="_T"),
    "ages: glued codes": labelled("A0004", "A0509", "A1014", "A15PLUS"),
    "ages: a prefix with a number": labelled(*(f"Census 2020 residents aged {age}" for age in PLAIN)),
    "ages: footnote marks": labelled("0-4¹", "5-9 (2)", "10-14 [note 3]", "15+ 4/"),
    "ages: leaders": labelled("Under 5 years ......", "5 to 9 years .....", "10 to 14 years ....", "15 years and over .."),
    "ages: an unknown heading": labelled(*PLAIN, header="Kikundi,Male,Female\n"),
    "ages: dashes at the ends": labelled("- 4", "5 - 9", "10 - 14", "15 -", total="Together"),
    "ages: a code's long stem": Case("time,classif1,sex,obs_value\n" + down("2020,AGE_5YRBANDS_{a},SEX_M,{m}\n2020,AGE_5YRBANDS_{a},SEX_F,{f}", ("Y00-04", "Y05-09", "Y10-14", "YGE15"), "TOTAL")),
    "ages: years of birth": Case("Bevölkerung am 31.12.2020\nGeburtsjahr;männlich;weiblich\n" + down("{a};{m};{f}", ("2020", "2019", "2018", "2017 und früher"), "Insgesamt"), 2021, SINGLES),
    "ages: beside years of birth": Case("Population au 1er janvier 2020\nAnnée de naissance;Âge révolu;Nombre d'hommes;Nombre de femmes\n" + down("201{i};{a};{m};{f}", ("0", "1", "2", "3 ou plus")) + f"Total;;{sum(MEN)};{sum(WOMEN)}\n", ages=SINGLES),
    "headings: names beneath": Case("TIME,2020,,2020,\nSEX,Males,,Females,\nAGE (Labels),,,,\n" + down("{a},{m},p,{f},", PLAIN)),
    "headings: numbered beside codes": Case(TITLE + "State,Age,Total,,Rural,\nCode,,Males,Females,Males,Females\n,1,2,3,4,5\n" + down("00,{a},{m},{f},3,4", PLAIN)),
    "dates: a column of quarters": Case("Year,Quarter,Age,Male,Female\n" + down("2020,3,{a},{m},{f}", PLAIN), 2020.5),
    "units: in a footer": Case(TITLE + BY_SEX + down("{a},{m},{f}", PLAIN, scale=1000) + "Table information:\nUnits:\n\"Number, Magnitude = Thousands\"\n"),
    "ages: 999 for an open end": labelled("0-4", "5-9", "10-14", "15-999"),
    "headings: sex and age": Case("Year," + heads("{s}{a}", "mf", ("0_4", "5_9", "10_14", "15plus")) + f"\n2020,{across('mf')}\n"),
    "headings: glued ages": Case("year,TOTAL," + heads("AGE{a}_{s}", ("M", "F"), ("04", "59", "1014", "15PLUS")) + f"\n2020,{sum(BOTH)},{across('mf')}\n"),
    "headings: all three": Case("Region," + heads("2020 {s} {a}", ("Men", "Women"), ENGLISH) + f"\nNorth,{across('mf')}\n"),
    "headings: unknown words for ages": Case("Year," + heads("{s} {a}", ("Male", "Female"), ("chini ya 1", "mwaka 1", "miaka 2", "miaka 3 na zaidi")) + f"\n2020,{across('mf')}\n", ages=SINGLES),
    "headings: no number at the first age": Case("Year,Sex,Youngest,5-9,10-14,15+\n" + f"2020,Male,{across('m')}\n2020,Female,{across('f')}\n"),
    "headings: a date with a sex": Case("Age,Males 30 June 2020,Females 30 June 2020\n" + down("{a},{m},{f}", PLAIN), 2020.5),
    "headings: a flagged year": Case("Age,2020 (p),,\n,Total,Male,Female\n" + down("{a},{t},{m},{f}", PLAIN)),
    "headings: centred": Case(TITLE + ",,Urban,,,Total,\nAge,Both,Male,Female,Both,Male,Female\n" + down("{a},20,9,11,{t},{m},{f}", PLAIN)),
    "headings: bands that add up": Case(TITLE + ",Urban,,Rural,\nAge,Male,Female,Male,Female\n" + down("{a},0,{f},{m},0", PLAIN)),
    "headings: places": Case(TITLE + ",North,,South,\nAge,Male,Female,Male,Female\n" + down("{a},1,2,{m},{f}", PLAIN), options={"place": "South"}),
    "headings: two languages": Case(TITLE + "Age,Male,Female\nUmri,Wanaume,Wanawake\n" + down("{a},{m},{f}", PLAIN)),
    "headings: two languages in a cell": Case(TITLE + "年龄 Age,男 Male,女 Female,性别比 Sex Ratio\n" + down("{a},{m},{f},105.1", PLAIN)),
    "headings: numbered columns": Case(TITLE + "Age,Persons,Males,Females\n1,2,3,4\n" + down("{a},{t},{m},{f}", PLAIN, "All ages")),
    "headings: numbers and shares": Case(TITLE + "Age,Number,,,Percent,,,Sex ratio\n,Total,Male,Female,Total,Male,Female,\n" + down("{a},{t},{m},{f},25.0,25.1,24.9,104", PLAIN)),
    "headings: a span over the sexes": Case(TITLE + "Age,Population,,\n,Total,Male,Female\n" + down("{a},{t},{m},{f}", PLAIN)),
    "headings: a corner": Case("Sex / Year,Age,2020\n" + down("Male,{a},{m}\nFemale,{a},{f}", PLAIN)),
    "headings: ages as numbers": Case("Year,Sex,Age,,,\n,,0,1,2,3\n" + f"2020,Male,{across('m')}\n2020,Female,{across('f')}\n", ages=SINGLES),
    "headings: a multiplier": Case("Year,Age,Male ('000),Female ('000)\n" + down("2020,{a},{m},{f}", PLAIN, scale=1000)),
    "series: sex and age": Case("Series,2020\n" + down('"Males, {a}",{m}\n"Females, {a}",{f}', ENGLISH)),
    "series: the World Bank": Case(
        '"Data Source","World Development Indicators",\n\n"Last Updated Date","2025-07-01",\n\n"Country Name","Country Code","Indicator Name","Indicator Code","2020",\n'
        + down('X,XXX,"Population ages {a}, male",SP.POP.{i}.MA,{m},\nX,XXX,"Population ages {a}, female",SP.POP.{i}.FE,{f},\nX,XXX,"Population ages {a}, female (% of female population)",SP.POP.{i}.FE.5Y,7.5,', ("00-04", "05-09", "10-14", "15 and above"))
        + f'X,XXX,"Population, total",SP.POP.TOTL,{sum(BOTH)},\nX,XXX,"Population growth (annual %)",SP.POP.GROW,-0.5,\nX,XXX,Urban population,SP.URB.TOTL,500,\nX,XXX,GDP (current US$),NY.GDP,1e16,\n',
        2020.5,
    ),
    "nesting: sections": sections(("Both sexes\n", "t", "Total"), ("Males\n", "m", "Total"), ("Females\n", "f", "Total")),
    "nesting: sections with totals": sections(("", "t", "Total"), ("", "m", "Male:"), ("", "f", "Female:")),
    "nesting: the total last": sections(("", "m", "Men"), ("", "f", "Women"), ("", "t", "Total")),
    "nesting: centred sections": sections((",Males\n", "m", None), (",Females\n", "f", None)),
    "nesting: totals after their parts": Case("Age,2020\n" + down("{a},{m}", PLAIN) + f"Total males,{sum(MEN)}\n" + down("{a},{f}", PLAIN) + f"Total females,{sum(WOMEN)}\n"),
    "nesting: sexes within ages": Case("Age and sex,2020\n" + down("{a},{t}\nMale,{m}\nFemale,{f}", PLAIN, "Total")),
    "nesting: one table after another": sections(("", "m", None), ("\nTable 2. Female population\nAge,2020\n", "f", None), header="Table 1. Male population\nAge,2020\n"),
    "nesting: places as sections": Case(TITLE + BY_SEX + "North\n" + down("{a},1,2", PLAIN) + "South\n" + down("{a},{m},{f}", PLAIN), options={"place": "South"}),
    "nesting: places with totals": Case(TITLE + "Area and age,Male,Female\nNorth,4,8\n" + down("{a},1,2", PLAIN) + down("{a},{m},{f}", PLAIN, "South"), options={"place": "South"}),
    "nesting: years as sections": Case(BY_SEX + "2020\n" + down("{a},{m},{f}", PLAIN)),
    "nesting: a staircase": Case("Sex,Age,2020\n" + f"Male,,{sum(MEN)}\n" + down(",{a},{m}", PLAIN) + f"Female,,{sum(WOMEN)}\n" + down(",{a},{f}", PLAIN)),
    "nesting: labels a row above": Case(",,,2020\n,Examplia\n,Men\n" + down(",,{a},{m}", PLAIN) + ",Women\n" + down(",,{a},{f}", PLAIN)),
    "nesting: numbers, then shares": Case(TITLE + BY_SEX + "Number\n" + down("{a},{m},{f}", PLAIN) + "Per cent\n" + down("{a},25.5,24.5", PLAIN)),
    "nesting: side by side": Case(TITLE + f"Age,Male,Female,Age,Male,Female\n0-4,{MEN[0]},{WOMEN[0]},10-14,{MEN[2]},{WOMEN[2]}\n5-9,{MEN[1]},{WOMEN[1]},15+,{MEN[3]},{WOMEN[3]}\n"),
    "nesting: a table for each sex": Case(TITLE + "Males,,,Females,\nAge,Number,,Age,Number\n" + down("{a},{m},,{a},{f}", PLAIN)),
    "nesting: codes beside labels": Case("year,sex_code,sex_label,age_code,age_label,value\n" + down("2020,1,Male,{i},{a},{m}\n2020,2,Female,{i},{a},{f}", PLAIN)),
    "nesting: unnamed codes beside labels": Case(",,,,2020\n" + down("1,Male,{i},{a},{m}\n2,Female,{i},{a},{f}", PLAIN)),
    "titles: the end of the year": titled("Population as at end of year, 2020", 2021),
    "titles: end June": titled("Residents at end June 2020", 2020.5),
    "titles: the end of a quarter": titled("Population as at end of March quarter 2020", 2020.25),
    "titles: a date of release": titled("Population on 1 July 2020 (released 15 March 2021)", 2020.5),
    "titles: a census base": titled("Population at 30 June 2020, based on the 2016 census", 2020.5),
    "titles: in figures": titled("Befolkning 31.12.2020", 2021),
    "titles: thousands": titled("Population, 2020 (in thousands)", 2020, 1000),
    "titles: ten thousands": titled("Population, 2020. Unit: 10,000 persons", 2020, 10000),
    "titles: German thousands": titled("Bevölkerung 2020 in 1 000", 2020, 1000),
    "titles: rounded": titled("Population, 2020, rounded to the nearest thousand", 2020),
    "units: a row": Case(TITLE + BY_SEX + ",'000,'000\n" + down("{a},{m},{f}", PLAIN, scale=1000)),
    "units: a power of ten": Case("TIME_PERIOD,SEX,AGE,OBS_VALUE,UNIT_MULT\n" + down("2020,M,{a},{m},3", PLAIN, scale=1000) + down("2020,F,{a},{f},0", PLAIN)),
    "units: shares in other rows": Case("Year,Age,Unit,Male,Female\n" + down("2020,{a},Thousands,{m},{f}\n2020,{a},Percent,25.1,24.9", PLAIN, scale=1000)),
    "not data: footnotes": Case(TITLE + BY_SEX + down("{a},{m},{f}", PLAIN) + "\n1,Counted on the spot.\n2,Revised\n(3) See table 4, page 12\nLatest update:,20240105\nContact,020 7946 0000\nInternal reference code:\n000000NF\n"),
    "not data: flags on values": Case(TITLE + BY_SEX + down("{a},{m} p,{f}*", PLAIN)),
    "not data: a preamble with numbers": Case("Table,5\nRows,4\nYear,2020\n\nKikundi,Male,Female\n" + down("{a},{m},{f}", PLAIN)),
    "not data: broad groups after": Case(TITLE + BY_SEX + down("{a},{m},{f}", PLAIN) + f"\nSelected groups\n0-14,{sum(MEN[:3])},{sum(WOMEN[:3])}\n15+,{MEN[3]},{WOMEN[3]}\n3-12,9000,8000\n18+,50000,50000\nMean age,38.1,40.2\n"),
}  # fmt: skip
