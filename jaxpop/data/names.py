"""The usual names of columns, sexes and measures, and what a column heading says."""

import functools
import re
import unicodedata
from typing import NamedTuple

from jaxpop.data.ages import ALL, TOTAL_WORDS, UNKNOWN, UNKNOWN_WORDS, Age, parse_age
from jaxpop.data.dates import When, parse_when
from jaxpop.data.text import key

FEMALE, MALE, TOTAL, OTHER = range(4)
SEXES = ("female", "male", "total", "other or unknown sex")


def _index(**words: str) -> dict[str, str]:
    return {word: name for name, text in words.items() for word in text.split()}


_SEX_WORDS = _index(
    female="f female females fem w woman women girl girls femme femmes mujer mujeres frauen "
    "weiblich kvinder kvinner kvinnor vrouwen femmine mulheres feminino femenino",
    male="m male males man men boy boys homme hommes hombre hombres manner mannlich mænd menn "
    "mannen maschi homens masculino",
    total="t b both bothsex bothsexes bothgenders allsexes persons allpersons mf btsx ambossexos "
    "menandwomen maleandfemale malesandfemales bothsexescombined " + " ".join(TOTAL_WORDS),
    other="u other intersex diverse divers nonbinary indeterminate " + " ".join(UNKNOWN_WORDS),
)
_SEX_CODES = {"female": FEMALE, "male": MALE, "total": TOTAL, "other": OTHER}

# Within a role, the earlier name is preferred where a table has several.
ROLES = _index(
    year="year years yr timeperiod time period date refdate referencedate calendaryear censusyear "
    "fiscalyear fy yearcode yearstart startyear yearofdeath ar aar tid jahr annee ano anio anno "
    "jaar periodo",
    year_end="yearend endyear",
    month="month monthcode",
    sex="sex gender sexes sexcode sexofchild childsex sexofinfant sexname sexe sexo sesso "
    "geschlecht køn kjønn kon geslacht",
    age="age ages agegroup agegroups agegrp ageband agerange ageclass agecategory ageinterval "
    "ageyears ageinyears agelabel agestart agegrpstart agefrom startage agelower agemin "
    "ageatdeath ageofmother motherage mothersage maternalage agegroupofmother x alder alter "
    "altersgruppe edad grupodeedad eta idade leeftijd",
    age_end="ageend ageto endage ageupper agemax",
    place="place location country countryname name countryorarea regionsubregioncountryorarea "
    "geo geography geoname entity municipality commune kommune city town county ctyname district "
    "province state stname region area areaname refarea territory placename regionname "
    "locationname countrycode locid locationid locationcode iso3 iso3code iso3alphacode iso2 "
    "iso2code statecode countycode regioncode areacode popname fips",
)

# A measure is a kind of table, or something that one can be made from.
MEASURES = _index(
    population="population pop popn populations popestimate residentpopulation inhabitants "
    "residents populationcount populationsize poblacion bevolkerung befolkning",
    deaths="deaths death deathcount deathcounts dth",
    births="births birth livebirths birthcount",
    immigration="immigration immigrants immigrations inmigration inmigrants arrivals inflow",
    emigration="emigration emigrants emigrations outmigration outmigrants departures outflow",
    net_migration="netmigration netmigrations netmigrants netmig mig migration",
    mortality="mx nmx mortality mortalityrate mortalityrates deathrate deathrates asmr asdr hazard",
    probability="qx nqx probabilityofdying probabilityofdeath deathprobability",
    survivors="lx survivors numbersurviving numberofsurvivors",
    exposure="exposure exposures personyears exposuretorisk populationatrisk midyearpopulation "
    "nx nnx",
    fertility="asfr fx nfx fertility fertilityrate fertilityrates agespecificfertilityrate",
    tfr="tfr totalfertility totalfertilityrate",
    pattern="pasfr percentasfr",
    sex_ratio="srb sexratio sexratioatbirth",
    value="value values obsvalue count counts number n persons people estimate observed rate rates "
    "frequency amount antal anzahl valor valeur indhold",
)
PARTS = frozenset(
    [
        "triangle",
        "lexis",
        "lexistriangle",
        "cohort",
        "birthcohort",
        "yearofbirth",
        "residence",
        "urbanrural",
        "ruralurban",
        "maritalstatus",
        "education",
        "birthorder",
    ]
)
"""Columns whose categories are known to add up to the whole."""
_MADE_FROM = {
    "population": ("exposure",),
    "mortality": ("probability", "survivors"),
    "fertility": ("pattern", "tfr"),
}
# In a life table, letter case tells person-years from survivors, and real deaths from the table's.
_SYMBOLS = {"Lx": "?personyears", "nLx": "?personyears", "Dx": "deaths", "nDx": "deaths"}
_FILLER = {"number", "of", "no", "num", "in", "year", "thousands", "millions", "sex", "all"}


class Heading(NamedTuple):
    """What the heading of a column of numbers says about them."""

    measure: str = ""
    """One of `MEASURES`, empty where none is named, or else the words left over after a `?`."""
    when: When | None = None
    sex: int | None = None
    age: Age | None = None


def measures_for(kind: str) -> tuple[str, ...]:
    """The measures that a kind of table can be made from, the best first."""
    return (kind, *_MADE_FROM.get(kind, ()))


def is_percentage(name: str) -> bool:
    """Whether a heading is that of percentages."""
    return bool(re.search(r"(?i)%|per ?cent", name))


def parse_sex(label: str) -> int | None:
    """FEMALE, MALE, TOTAL or OTHER."""
    return _SEX_CODES.get(_SEX_WORDS.get(key(label), ""))


def _without_units(name: str) -> str:
    return re.sub(r" ?[(\[](?![xX][)\]])[^()\[\]]*[)\]]$", "", name) or name


@functools.lru_cache(maxsize=8192)
def role_of(name: str) -> str | None:
    """The role of a column of labels with this name, if it is a usual one."""
    return ROLES.get(key(_without_units(name)))


def rank_of(name: str) -> int:
    """Lower for the name that is preferred within its role."""
    return list(ROLES).index(key(_without_units(name)))


@functools.lru_cache(maxsize=8192)
def parse_heading(name: str) -> Heading:
    """Split a heading such as `popF`, `Male 0-4` or `POPESTIMATE2010` into what it names."""
    if len(name) > 120:
        return Heading("?" + key(name))
    if symbol := _SYMBOLS.get(re.sub(r"[_ ()]", "", name)):
        return Heading(symbol)
    if heading := _whole(name):
        return heading
    bare = _without_units(name)
    sex = parse_sex(name[len(bare) :]) if len(key(name[len(bare) :])) > 1 else None
    if measure := MEASURES.get(key(bare)):
        return Heading(measure, sex=sex)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|_", " ", bare)
    text = unicodedata.normalize("NFC", re.sub(r"(?i)both sexes", "both", text))
    when = None
    if match := re.search(r"(?<![\d.,])(?<!per )[12]\d{3}(?:[-/]\d{4})?(?!\d)", text):
        when, text = parse_when(match[0]), text.replace(match[0], " ", 1)
    words, total = [], False
    for word in re.split(r"[\s,:;/|]+|(?<=[A-Za-z])[.-](?=\w)", text):
        found = parse_sex(word) if key(word) not in ("persons", "other", "dk") else None
        if found == TOTAL:
            total = True
        elif found is not None and sex is None:
            sex = found
        elif (
            found == OTHER
            or (word.strip("-.") and word.lower() not in _FILLER)
            or (word == "-" and words and words[-1].isdigit())
        ):
            words.append(word)
    sex = TOTAL if sex is None and total else sex
    for cut in range(len(words), -1, -1):
        measure = MEASURES.get(key("".join(words[:cut]))) if cut else ""
        measure = _SYMBOLS.get("".join(words[:cut]), measure)
        rest = " ".join(words[cut:])
        age = ALL if rest.lower() == "ages" else parse_age(rest) if rest else None
        if measure is not None and (age or not rest):
            return Heading(measure, when, sex, age)
    left = key("".join(words))
    glued = re.fullmatch(r"(.{2,}?)(female|male|total|[fmb])", left)
    if glued and sex is None and glued[1] in MEASURES:
        return Heading(MEASURES[glued[1]], when, parse_sex(glued[2]))
    return Heading("?" + left, when, sex)


def _whole(name: str) -> Heading | None:
    """A heading that is one label and nothing else."""
    if (sex := parse_sex(name)) is not None and key(name) != "persons":
        return Heading(sex=sex)
    if (when := parse_when(name)) and when.start >= 1000:
        return Heading(when=when)
    age = parse_age(re.sub(r"^[Xx](?=\d)", "", name))
    return Heading(age=age) if age and age != UNKNOWN else None
