"""The words that offices use for columns, sexes, totals and measures. They compare by `key`."""

import functools
import re
from collections.abc import Iterator, Sequence

from jaxpop.data.parsing.text import key

FEMALE, MALE, TOTAL, OTHER = range(4)
SEXES = ("female", "male", "total", "other or unknown sex")


def _words(text: str) -> frozenset[str]:
    return frozenset(map(key, text.split()))


def _index(**words: str) -> dict[str, str]:
    return {key(word): name for name, text in words.items() for word in text.split()}


TOTAL_WORDS = _words(
    """total totals tot all allages totalallages grandtotal subtotal sum overall agetotal ialt alle
    alleraldre insgesamt gesamt zusammen summe totalt summa samtliga totale totaal todos todas
    todaslasedades ensemble touslesâges tousâges yhteensä alls samtals kokku pavisam kopā išviso
    ogółem razem celkem spolu összesen skupaj ukupno toplam все всего итого всього усього общо
    σύνολο jumlah tổngsố รวม 総数 合計 計 合计 总计 總計 계 합계 전체 총계 المجموع"""
)
UNKNOWN_WORDS = _words(
    """unknown unk ns notstated unstated unspecified notspecified notknown notreported dontknow dk
    undeclared ageunknown unknownage agenotstated agenotspecified unbekannt ohneangabe inconnu
    nondéclaré desconocido desconocida noconsta noespecificado noespecificada ignorado ignorada
    idadeignorada nonindicato onbekend uoplyst uoppgitt ukjent okänd tuntematon teadmata nieznany
    nieustalony nezjištěno ismeretlen nepoznato bilinmeyen неизвестно неуказан 不詳 年齢不詳 미상
    연령미상"""
)
WHOLE = _words("national nation wholecountry nationwide allareas allraces 全国 전국")
INFANT_WORDS = _words("infant infants underone underoneyear lessthanoneyear")
_SEX_WORDS = {
    **dict.fromkeys(TOTAL_WORDS, "total"),
    **dict.fromkeys(UNKNOWN_WORDS, "other"),
    **_index(
        female="""f female females fem w woman women girl girls femme femmes féminin mujer mujeres
        femenino frauen weiblich kvinder kvinner kvinnor konur vrouwen femmine donne mulheres
        feminino dones naiset naised sievietes moterys kobiety žena ženy ženske žene nő nők
        feminin kadın
        женщины женский жінки жени γυναίκες θήλεις perempuan nữ หญิง 女 女性 여 여자 여성 إناث""",
        male="""m male males man men boy boys homme hommes masculin hombre hombres varones masculino
        männer männlich mænd menn karlar mannen maschi uomini homens miehet mehed vīrieši vyrai
        mężczyźni muž muži moški muškarci férfi férfiak erkek мужчины мужской чоловіки мъже άνδρες
        άρρενες lakilaki lelaki ชาย 男 男性 남 남자 남성 ذكور""",
        total="""t b both bothsex bothsexes bothgenders allsexes allgenders persons allpersons mf
        btsx ambossexos ambos lesdeuxsexes beggekjønn bådakönen menandwomen maleandfemale
        malesandfemales bothsexescombined обапола 男女計""",
        other="u other intersex diverse divers nonbinary indeterminate",
    ),
}
_SEX_CODES = {"female": FEMALE, "male": MALE, "total": TOTAL, "other": OTHER}

# Within a role, the earlier name is preferred where a table has several.
ROLES = _index(
    year="""year years yr timeperiod time period date refdate referencedate calendaryear censusyear
    fiscalyear fy yearcode yearstart startyear yearofdeath år aar tid jahr stichtag année ano anio
    anno jaar periodo période perioden periods vuosi aasta rok év yıl год рік tahun
    年 年次 年份 시점 연도""",
    year_end="yearend endyear",
    month="month monthcode quarter",
    sex="""sex gender sexes sexcode sexofchild childsex sexofinfant sexname sexe genre sexo sesso
    geschlecht køn kjønn kön kyn geslacht sukupuoli sugu płeć pohlaví spol cinsiyet пол 性別 男女別
    性别 성별""",
    age="""age ages agegroup agegroups agegrp ageband agerange ageclass agecategory ageinterval
    ageyears ageinyears agelabel agestart agegrpstart agefrom startage agelower agemin ageatdeath
    ageofmother motherage mothersage maternalage agegroupofmother x alder aldur alter altersgruppe
    altersgruppen altersjahre edad grupodeedad edat età idade leeftijd ikä vanus vecums amžius wiek
    věk starost életkor korcsoport yaş возраст вік ηλικία umur 年齢 年齢階級 年龄 연령 연령별""",
    age_end="ageend ageto endage ageupper agemax",
    place="""place location country countryname name countryorarea regionsubregioncountryorarea geo
    geography geoname entity municipality commune kommune city town county ctyname district province
    state stname region area areaname refarea territory placename regionname locationname
    geographyname geographicareaname provincias provincia municipios municipio område gemeente
    countrycode locid locationid locationcode iso3 iso3code iso3alphacode iso2 iso2code iso3c iso2c
    statecode countycode regioncode areacode geographycode popname fips""",
)

# A measure is a kind of table, or something that one can be made from.
MEASURES = _index(
    population="""population pop popn populations popest popestimate inhabitants residents
    populationcount populationsize población populacao popolazione bevölkerung bevölkerungsstand
    einwohner bevolking befolkning folketal folkemengde folkmängd mannfjöldi väestö väkiluku
    rahvaarv ludność népesség nüfus население penduduk 人口 総人口 인구 인구수 총인구 총인구수""",
    deaths="""deaths death deathcount deathcounts dth décès defunciones óbitos morti decessi
    gestorbene sterbefälle todesfälle overledenen døde döda kuolleet zgony zemřelí
    死亡数 사망자수""",
    births="""births birth livebirths birthcount naissances nacimientos nascimentos nati geburten
    lebendgeborene levendefødte fødte födda urodzenia 出生数 출생아수""",
    immigration="arrivals inflow zuzüge indvandring innvandring invandringar inmigration",
    emigration="""outmigration outmigrants departures outflow fortzüge udvandring utvandring
    utvandringar""",
    net_migration="""netmigration netmigrations netmigrants netnumberofmigrants netmig mig migration
    migraciónneta saldomigratorio soldemigratoire wanderungssaldo""",
    mortality="mx nmx mortalityrate mortalityrates deathrate deathrates asmr asdr hazard",
    probability="""qx nqx probabilityofdying probabilityofdeath deathprobability
    sterbewahrscheinlichkeit""",
    survivors="lx survivors numbersurviving numberofsurvivors",
    exposure="exposure exposures personyears exposuretorisk populationatrisk nx nnx",
    fertility="asfr fx nfx fertilityrate fertilityrates agespecificfertilityrate",
    tfr="tfr totalfertility totalfertilityrate fertilityratetotal",
    life_expectancy="""ex e0 lex lifeexpectancy lifeexpectancyatbirth expectationoflife
    esperanzadevida espérancedevie lebenserwartung""",
    child_mortality="""u5mr 5q0 q5 childmortality childmortalityrate under5mortality u5mortality
    under5mortalityrate underfivemortality underfivemortalityrate mortalityrateunder5""",
    pattern="pasfr percentasfr",
    sex_ratio="srb sexratio sexratioatbirth",
    value="""value values obsvalue count counts number n persons person people estimate observed
    frequency amount antal anzahl aantal valor valore valeur nombre wert indhold hodnota
    personen personer personas personnes pessoas 人 명""",
    rate="rate rates tasa tasas taux taxa taxas tasso tassi",
    statistic="""percent percentage pct pourcentage porcentaje prozent procent share proportion
    anteil ratio median médian mediana mean moyen averageage durchschnittsalter density growth
    change increase index marginoferror moe expectancy dependency cruderate birthrate
    性比 性别比""",
)
# Latin roots, with which a word starts in many languages.
_ROOTS = re.compile(
    "(?P<immigration>i[mn]+igra)|(?P<emigration>emigra)|(?P<mortality>mortali)"
    "|(?P<fertility>fec[ou]nd|fertili)"
)
INDICES = ("statistic", "sex_ratio", "tfr", "life_expectancy", "child_mortality")
"""Measures that sum up a table, and may stand among its ages."""
# In a life table, letter case tells person-years from survivors, and real deaths from the table's.
SYMBOLS = {"Lx": "statistic", "nLx": "statistic", "Dx": "deaths", "nDx": "deaths", "%": "statistic"}
_LONGEST_PHRASE = 5
RATE_OF = {"births": "fertility", "deaths": "mortality"}
_MADE_FROM = {
    "population": ("exposure",),
    "mortality": ("probability", "survivors"),
    "fertility": ("pattern", "tfr"),
    "total_fertility": ("tfr", "fertility"),
}

FILLERS = _words(
    """of no num in by as at on the for year years yr sex gender age ages aged estimates estimated
    est resident census projected projection intercensal provisional preliminary final revised
    actual interpolated and en et und og och и i y e de d du der to from between"""
)
"""Words that a heading can lose without changing what it counts."""
PARTS = _words(
    """triangle lexis lexistriangle cohort birthcohort yearofbirth residence urbanrural ruralurban
    maritalstatus education birthorder"""
)
"""Columns whose categories are known to add up to the whole."""
BREAKDOWNS = _words(
    """race ethnicity ethnic origin citizenship nationality citizen birth cause religion language
    status urban rural foreign foreigners married single widowed divorced region county state"""
)
"""Words of a breakdown that is neither by age nor by sex."""
NOT_AGES = _words("parity order size income duration children rooms week id index row rank")
"""Words of a column whose numbers may run as ages do."""
_COHORT = (
    "cohort|yearofbirth|birthyear(?!s)|yearborn|anneedenaissance|geburtsjahr|jahrgang|anodenacimiento"
    "|annodinascita|geboortejaar|f[oø]d?d?e?ls(es)?e?ar|rokurodzenia|годрождения"
)
ABOUT_THE_FILE = re.compile(
    r"(?i)(?<![a-z])(?:export|download|modified|update|accessed|source|generated|created|extracted|release"
    r"|copyright|revision|version|vintage|citation|printed|published|edition|boundaries)"
    r"|©|lastupdate|\bbased on (?!data)|\bbase\b|\bstand:|erstellt|mise à jour"
)
"""Words after which a date is not that of the numbers."""


def phrases(words: Sequence[str]) -> Iterator[tuple[str, str | None]]:
    """Words in turn, each with its measure. Those that mean something together come as one."""
    at = 0
    while at < len(words):
        ends = range(min(at + _LONGEST_PHRASE, len(words)), at + 1, -1)
        spans = {end: key("".join(words[at:end])) for end in ends if key(words[end - 1])}
        known = (end for end, span in spans.items() if span in MEASURES or span in UNKNOWN_WORDS)
        end = next(known, at + 1) if key(words[at]) else at + 1
        text, at = "".join(words[at:end]), end
        root = _ROOTS.match(key(text))
        yield text, SYMBOLS.get(text) or MEASURES.get(key(text)) or (root and root.lastgroup)


def measures_for(kind: str) -> tuple[str, ...]:
    """The measures that a kind of table can be made from, the best first."""
    return (kind, *_MADE_FROM.get(kind, ()))


def is_cohort(name: str) -> bool:
    """Whether a column's name is that of years of birth."""
    return bool(re.search(_COHORT, _bare(name)))


def is_annotation(name: str) -> bool:
    """Whether a column's name is that of codes or notes, whose numbers count nobody."""
    return "".join(words_in(name)[-1:]) in ("code", "id", "note", "notes", "footnotes", "flag")


def is_total(label: str) -> bool:
    """Whether a category takes in all the others: `Total`, `Total - Citizenship`, `All causes`."""
    words = words_in(label)
    if key(label) in TOTAL_WORDS or key(label) in WHOLE:
        return True
    marked = re.match(r"(?i)total ?[-,(:]|all (?!other|but|except)\w+( \w+)?($|:)", label)
    return bool(marked) or (len(words) > 1 and words[-1] == "total" and "," in label)


def parse_sex(label: str) -> int | None:
    """FEMALE, MALE, TOTAL or OTHER."""
    # Accents may be left off, but Hungarian "nő" is not "no.", and the town of Malé is no sex.
    if label.lower() in ("no", "no.", "malé"):
        return None
    return _SEX_CODES.get(_SEX_WORDS.get(key(label), ""))


def words_in(text: str) -> list[str]:
    """The keys of the words in a name such as `C_AGE`, `AgeGroup` or `Age in years`."""
    return list(map(key, re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))))


def _bare(name: str) -> str:
    """The key of a name, less units in brackets and the marks of footnotes."""
    return key(re.sub(r" ?[(\[](?![xX][)\]])[^()\[\]]*[)\]]$|( \d)+$", "", name) or name)


@functools.lru_cache(maxsize=65536)
def role_of(name: str) -> str | None:
    """The role of a column of labels with this name, if it is a usual one."""
    return ROLES.get(_bare(name))


def rank_of(name: str) -> int:
    """Lower for the name that is preferred within its role."""
    return list(ROLES).index(_bare(name)) if role_of(name) else len(ROLES)


def roles_hinted(name: str) -> set[str]:
    """The roles that single words of a name point to, as in `year_death` or `Âge et genre`."""
    return {ROLES[word] for word in words_in(name) if word in ROLES and word not in ("x", "name")}
