"""What a heading says about its column."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_DATE = _set(
    "date dates datum fecha data jour day dia tag time timestamp datetime period daterep ds dt onset"
)
_WEEK = _set(
    "week weeks wk epiweek isoweek yearweek mmwr mmwrweek woche kw kalenderwoche meldewoche semana semaine"
)
YEAR = _set("year yr jahr meldejahr ano annee anno epiyear isoyear mmwryear")
MONTH = _set("month monat mes mois mese")
DAY = _set("day tag dia jour giorno")
START = _set("start starting starts begin beginning commencing from wc of beginn von debut ini inicio inizio")
END = _set("end ending ended ends ende we to bis fin fim")
REPORT = _set("report reported reporting notified notification received meldedatum")
_SNAPSHOT = _set(
    "asof version vintage issue snapshot release published publication datenstand extract extracted"
)

_MEASURES = {
    "deaths": _set(
        "death deaths died dead deceased fatalities todesfalle todesfall tote verstorbene deces muertes "
        "fallecidos defunciones deceduti decessi obitos mortes"
    ),
    "recovered": _set("recovered recoveries recovery cured genesen genesene gueris recuperados guariti"),
    "infectious": _set("infectious active current currently prevalence aktive activos actifs"),
    "cases": _set(
        "case cases confirmed confirm positive positives infections infected incidence onsets notifications "
        "falle faelle fall fallzahl fallzahlen infektionen neuinfektionen cas casos confirmados casi "
        "positivi gevallen newcases totalcases"
    ),
}
_NEW = _set(
    "new daily weekly incident incidence increase neue neu neuinfektionen nouveaux nuevos novos nuovi nieuwe "
    "diarios newcases onsets"
)
_CUMULATIVE = _set(
    "cumulative cumulated cum cumul cumule cumules accumulated running kumuliert kumulativ kumulierte "
    "acumulados acumulado"
)
_TOTAL = _set("total totals tot totale totali totales gesamt insgesamt totalcases")
_COUNT = _set("count counts n i y number num value values anzahl nombre aantal freq frequency")
_FILLER = _set("of the de der by all covid covid19 19 reported report lab") | _DATE
_MEASUREMENT = _set(
    "rate rates ratio smoothed smooth avg average mean ma rolling million 100k 100000 percent pct percentage "
    "share positivity inzidenz log concentration copies wastewater"
)
_NO_PLAIN_CASES = _set(
    "change growth lower upper 7day 7d 14day 7 14 days historic probable prob pnew suspected"
)
_DERIVED = _MEASUREMENT | _NO_PLAIN_CASES | {"per"}
_TESTS = _set("test tests tested samples specimens")
_ADMISSIONS = _set("hospital hospitalized hospitalised hospitalizations hospitalisations hosp admissions icu")
_OTHER_COUNTS = _TESTS | _ADMISSIONS
_OTHER_COUNTS |= _set("testing negative vaccinated vaccinations doses mobility temperature stringency sites")
_IDENTIFIER = _set("id uid objectid no nr index unnamed row patient record person")
_PERSONAL = _set("age sex gender alter geschlecht edad sexo agegroup altersgruppe race ethnicity")
_ATTRIBUTE = _set("lat latitude long lon lng longitude zip zipcode postcode weekday")
_POPULATION = _set("population pop einwohner bevolkerung poblacion populacao popolazione inhabitants")
_CODE = _set("code codes iso iso2 iso3 fips geoid geo abbreviation abbr key codice")
# From the largest kind of place to the smallest, and then the words that could mean any.
_PLACES = (
    _set("country countries nation land pays pais paese"),
    _set("region regions regione"),
    _set("state states province bundesland canton kanton estado provincia prefecture territory"),
    _set("county counties admin2 district landkreis kreis departement department"),
    _set("city town municipality borough stadt gemeinde ville ciudad municipio"),
    _set("location area place entity jurisdiction geography site ort gebiet areaname"),
)
IMPORTED = _set("imported imports import importiert importierte importes importados importati")
LOCAL = _set("local locally domestic autochthonous indigenous community locales locali autoctonos")
_NOT_PLACE = _set("type level who continent status")
_KNOWN = frozenset().union(
    *_MEASURES.values(), *_PLACES, _NEW, _CUMULATIVE, _TOTAL, _COUNT, _FILLER, _DERIVED, _OTHER_COUNTS,
    _IDENTIFIER, _PERSONAL, _ATTRIBUTE, _POPULATION, _CODE, _WEEK, YEAR, MONTH,
)  # fmt: skip

_TOTAL_LABEL = re.compile(
    r"(grand |sub ?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|gesamtsumme|insgesamt|overall)"
    r"( (cases|general|all))?|all( (regions|states|countries|counties|areas|ages|sexes))?|both( sexes)?|alle"
    r"|a?0+ ?\+"
)
_SUMMARY = _set("total totals subtotal totale sum summe suma somme gesamt insgesamt average mean")


def folded(text: str) -> str:
    """``text`` in lower case without accents, and with single spaces."""
    letters = (c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return " ".join("".join(letters).split())


def is_total(label: str) -> bool:
    """Whether a region or group is the sum of the others."""
    return bool(_TOTAL_LABEL.fullmatch(folded(label).strip(":*() ")))


def says_total(name: str) -> bool:
    """Whether a column's name has a word for a total among its others, as "Totalt i landet" does."""
    return any(re.match(r"tota+l|(ins)?gesamt|national", word) for word in heading(name).words)


def is_age_band(label: str) -> bool:
    """Whether a label such as "15-59" or "60+" plainly leaves some ages out, and so is no total."""
    band = re.fullmatch(r"\D?(\d{1,2}) ?(?:(?:[-–_]|to) ?\D?(\d{1,3})|\+)\D*", label)
    return band is not None and (int(band[1]) > 0 or int(band[2] or 100) < 80)


def is_summary(label: str) -> bool:
    """Whether a row's label, such as "Total for March", marks it as a summary of other rows."""
    return is_total(label) or bool(heading(label).words & _SUMMARY)


@dataclass(frozen=True)
class Heading:
    """The words of a column's name."""

    words: frozenset[str]

    @property
    def unknown(self) -> int:
        """How many words are not in the vocabulary."""
        return len(self.strange)

    @property
    def strange(self) -> frozenset[str]:
        """Those words, which may be the name of a region or a disease."""
        return self.words - _KNOWN

    @property
    def measure(self) -> str | None:
        """The count that the column names: cases, deaths, recovered or infectious."""
        if self.not_a_count or self.is_identifier or self.is_place or self.words & (_PERSONAL | _CODE):
            return None
        named = next((name for name, words in _MEASURES.items() if self.words & words), None)
        counts = _NEW | _CUMULATIVE | _TOTAL | _COUNT
        return named or ("cases" if self.words & counts and self.words <= counts | _FILLER | {"to"} else None)

    @property
    def is_vague(self) -> bool:
        """Whether it is a count, such as "total" or "n", that does not say of what."""
        return not any(self.words & words for words in _MEASURES.values())

    @property
    def kind(self) -> str | None:
        """What the name says of the counts: "new", "cumulative", or "total", which is usually the latter."""
        if self.words & _CUMULATIVE or {"to", "date"} <= self.words:
            return "cumulative"
        if self.words & _NEW and (self.measure or not self.unknown):
            return "new"
        return "total" if self.words & _TOTAL else None

    @property
    def not_a_count(self) -> bool:
        """Whether it is a rate, an average or a count of something else."""
        others = self.words & _OTHER_COUNTS
        positive_tests = self.words & {"positive", "positives"} and others <= _TESTS
        return bool(self.is_measurement or self.words & _NO_PLAIN_CASES or (others and not positive_tests))

    @property
    def may_count_patients(self) -> bool:
        """Whether it may count cases, deaths or admissions, and so could be fitted."""
        return not self.not_a_count or (bool(self.words & _ADMISSIONS) and not self.words & _DERIVED)

    @property
    def is_measurement(self) -> bool:
        """Whether it is a rate, an average or a concentration, whose size depends on its unit."""
        per_day = self.words & (DAY | _WEEK) and not self.unknown
        return bool(self.words & _MEASUREMENT or ("per" in self.words and not per_day))

    @property
    def is_snapshot(self) -> bool:
        """Whether its dates are those on which the whole table was published."""
        return {"as", "of"} <= self.words or bool(self.words & _SNAPSHOT)

    @property
    def is_date(self) -> bool:
        compound = any(word.endswith("datum") for word in self.words)
        return compound or bool(self.words & (_DATE | _WEEK | MONTH))

    @property
    def is_week(self) -> bool:
        return bool(self.words & _WEEK)

    @property
    def is_identifier(self) -> bool:
        return bool(self.words & _IDENTIFIER) and not self.words & {"of", "per", "cases", "deaths"}

    @property
    def is_personal(self) -> bool:
        return bool(self.words & _PERSONAL)

    @property
    def is_population(self) -> bool:
        return bool(self.words & _POPULATION) and not self.words & (_DERIVED | {"density"})

    @property
    def is_code(self) -> bool:
        return bool(self.words & _CODE) or (self.is_identifier and any(self.words & p for p in _PLACES))

    @property
    def is_place(self) -> bool:
        return self.place_rank is not None and not any(self.words & words for words in _MEASURES.values())

    @property
    def place_rank(self) -> int | None:
        """0 for a country, and more for smaller places; None if it names no place."""
        if self.words & _NOT_PLACE or self.is_code or self.is_population:
            return None
        return next((rank for rank, words in enumerate(_PLACES) if self.words & words), None)

    @property
    def is_kind_of_place(self) -> bool:
        """Whether it says at which level a row's place is, as "Area type" does."""
        return bool(self.words & {"type", "level"}) and any(self.words & words for words in _PLACES)

    @property
    def is_attribute(self) -> bool:
        """Whether its numbers describe a row, and count nothing."""
        described = _IDENTIFIER | _PERSONAL | _ATTRIBUTE | _POPULATION | _CODE | _WEEK | _DATE | YEAR | MONTH
        return not self.words or bool(self.words & described)


@lru_cache(maxsize=4096)
def heading(name: str) -> Heading:
    """Split ``name`` into words, at punctuation and at capitals within a word."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", name[:200])
    words = re.findall(r"[^\W_]+", folded(spaced))
    return Heading(frozenset(part for word in words for part in _parts_of(word)))


def _parts_of(word: str) -> list[str]:
    """The words within one such as "weekstartdate", or "code21", which has the year of its edition."""
    match = re.fullmatch(r"([a-z]*?)(name|code|age|rate|date|start|ending|end)\d*", word)
    if word in _KNOWN or match is None:
        return [word]
    before = _parts_of(match[1]) if match[1] else []
    return [*before, match[2]] if set(before) <= _KNOWN | START | END else [word]
