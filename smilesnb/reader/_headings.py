"""What a column's name says about it, such as that it holds dates, places or cumulative deaths.

A name is split into words, which are looked up in the lists of words.toml. A word that is in none of the main
lists is called unknown. It may be the name of a region or a disease, so a heading with unknown words is
weaker evidence than one without.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from smilesnb.reader._words import word_set, word_sets

# words.toml says what each list means.
_DATE = word_set("headings", "date")
_WEEK = word_set("headings", "week")
YEAR = word_set("headings", "year")
MONTH = word_set("headings", "month")
DAY = word_set("qualifiers", "day")
START = word_set("qualifiers", "start")
END = word_set("qualifiers", "end")
REPORT = word_set("qualifiers", "report")
_SNAPSHOT = word_set("qualifiers", "snapshot")
_NEW = word_set("headings", "new")
_CUMULATIVE = word_set("headings", "cumulative")
_TOTAL = word_set("headings", "total")
_FILLER = word_set("headings", "filler") | _DATE
_MEASUREMENT = word_set("headings", "measurement")
_NOT_PLAIN_CASES = word_set("headings", "not_plain_cases")
_TESTS = word_set("headings", "tests")
_ADMISSIONS = word_set("headings", "admissions")
_IDENTIFIER = word_set("headings", "identifier")
_PERSONAL = word_set("headings", "personal")
_POPULATION = word_set("headings", "population")
_CODE = word_set("headings", "code")
_NOT_PLACE = word_set("qualifiers", "not_place")
_SUMMARY = word_set("qualifiers", "summary")
_MEASURES = word_sets("measures")
_OUTCOMES = word_sets("outcomes")
_PLACES = tuple(word_sets("places").values())

# Words for any measure, for any kind of place, and for a count that does not say what it counts
_ANY_MEASURE = frozenset().union(*_MEASURES.values())
_ANY_PLACE = frozenset().union(*_PLACES)
_ANY_COUNT = _NEW | _CUMULATIVE | _TOTAL | word_set("headings", "count")
# Words that have to do with each measure, and with admissions
_MENTIONS = _MEASURES | {"admissions": _OUTCOMES["admissions"] | _OUTCOMES["hospital"]}
# Words for figures that are calculated from counts
_DERIVED = _MEASUREMENT | _NOT_PLAIN_CASES | {"per"}
# Words for quantities other than the measures
_OTHER_QUANTITIES = _TESTS | _ADMISSIONS | word_set("headings", "other_quantities")
# Words for numbers that describe a row and count nothing
_DESCRIPTIVE = word_set("headings", "attribute").union(
    _IDENTIFIER, _PERSONAL, _POPULATION, _CODE, _WEEK, _DATE, YEAR, MONTH
)
# Every word that is not "unknown"
_KNOWN = frozenset().union(*word_sets("headings").values(), _ANY_MEASURE, _ANY_PLACE, _DERIVED)

# The label of a region or group that is the sum of the others, such as "Grand total", "All ages" or "0+"
_TOTAL_LABEL = re.compile(
    r"(grand |sub ?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|gesamtsumme|insgesamt|overall)"
    r"( (cases|general|all))?|all( (regions|states|countries|counties|areas|ages|sexes))?|both( sexes)?|alle"
    r"|a?0+ ?\+"
)


def folded(text: str) -> str:
    """Return ``text`` in lower case, without accents and with single spaces, for comparing names."""
    letters = (c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return " ".join("".join(letters).split())


def is_total(label: str) -> bool:
    """Return whether the ``label`` of a region or group calls it the sum of the others."""
    return bool(_TOTAL_LABEL.fullmatch(folded(label).strip(":*() ")))


def says_total(name: str) -> bool:
    """Return whether a column's name has a word for a total among its others, as "Totalt i landet" does."""
    return any(re.match(r"tota+l|(ins)?gesamt|national", word) for word in parse_heading(name).words)


def is_age_band(label: str) -> bool:
    """Return whether a label such as "15-59" or "60+" plainly leaves some ages out, and so is no total."""
    band = re.fullmatch(r"\D?(\d{1,2}) ?(?:(?:[-–_]|to) ?\D?(\d{1,3})|\+)\D*", label)
    if band is None:
        return False
    youngest = int(band[1])
    oldest = int(band[2] or 100)
    return youngest > 0 or oldest < 80


def is_summary(label: str) -> bool:
    """Return whether a row's label, such as "Total for March", marks it as a summary of other rows."""
    return is_total(label) or bool(parse_heading(label).words & _SUMMARY)


@dataclass(frozen=True)
class Heading:
    """The words of a column's name, and what they imply. Get one from `parse_heading`."""

    words: frozenset[str]

    @property
    def unknown_words(self) -> frozenset[str]:
        """The words that the reader does not know, which may be the name of a region or a disease."""
        return self.words - _KNOWN

    @property
    def measure(self) -> str | None:
        """What the column counts: "cases", "deaths", "recovered", "infectious" or None.

        A name such as "daily total", which only says that it is a count, is taken to mean cases.
        """
        if self.not_a_count or self.is_identifier or self.is_place or self.words & (_PERSONAL | _CODE):
            return None
        for measure, words in _MEASURES.items():
            if self.words & words:
                return measure
        only_says_count = self.words & _ANY_COUNT and self.words <= _ANY_COUNT | _FILLER | {"to"}
        return "cases" if only_says_count else None

    @property
    def outcome(self) -> str | None:
        """The outcome that the name speaks of: "cases", "onsets", "admissions", "deaths" or None.

        It applies to dates too, so "date of death" gives "deaths". People now in hospital are no outcome.
        """
        if self.mentions("deaths"):
            return "deaths"
        if self.mentions("admissions"):
            says_events = self.kind in ("new", "cumulative") or "inc" in self.words  # hubs' "incident"
            if self.words & (_OUTCOMES["not_admissions"] | _MEASURES["infectious"]):
                return None
            return "admissions" if self.words & _OUTCOMES["admissions"] or says_events else None
        if self.words & _OUTCOMES["onsets"]:
            return "onsets"
        return "cases" if self.measure == "cases" and not self.is_vague else None

    def mentions(self, outcome: str) -> bool:
        """Whether the name has a word to do with "cases", "admissions" or "deaths", as "deaths28" has."""
        return any(re.split(r"\d", word)[0] in _MENTIONS.get(outcome, ()) for word in self.words)

    def counts(self, measure: str) -> bool:
        """Whether the column plainly counts a `measure`, or "admissions" or "onsets"."""
        if measure not in ("admissions", "onsets"):
            return self.measure == measure
        is_other_figure = self.is_measurement or self.words & (_NOT_PLAIN_CASES | _PERSONAL | _CODE | _TESTS)
        is_date = self.measure is None and self.words & (_DATE - {"day"}) and self.kind is None
        return self.outcome == measure and not (is_other_figure or is_date or self.is_identifier)

    @property
    def is_vague(self) -> bool:
        """Whether the name, like "total" or "n", does not say what is counted."""
        return not self.words & _ANY_MEASURE

    @property
    def kind(self) -> str | None:
        """What the name calls the counts: "new", "cumulative", "total" (usually cumulative) or None."""
        if self.words & _CUMULATIVE or {"to", "date"} <= self.words:
            return "cumulative"
        if self.words & _NEW and (self.measure or not self.unknown_words):  # "New York" is not new cases.
            return "new"
        return "total" if self.words & _TOTAL else None

    @property
    def not_a_count(self) -> bool:
        """Whether the column holds a rate, an average, or a count of something else such as tests."""
        others = self.words & _OTHER_QUANTITIES
        positive_tests = self.words & {"positive", "positives"} and others <= _TESTS
        return bool(self.is_measurement or self.words & _NOT_PLAIN_CASES or (others and not positive_tests))

    @property
    def may_count_cases(self) -> bool:
        """Whether the name, unlike "deaths" or "tests", allows that the column counts cases."""
        return self.measure in ("cases", None) and not self.not_a_count

    @property
    def may_count_patients(self) -> bool:
        """Whether the column may count cases, deaths or admissions, and so could be fitted."""
        return not self.not_a_count or (bool(self.words & _ADMISSIONS) and not self.words & _DERIVED)

    @property
    def is_measurement(self) -> bool:
        """Whether the column holds a rate, an average or a concentration, which depends on its unit."""
        per_day = self.words & (DAY | _WEEK) and not self.unknown_words
        return bool(self.words & _MEASUREMENT or ("per" in self.words and not per_day))

    @property
    def is_snapshot(self) -> bool:
        """Whether the column's dates are those on which the whole table was published."""
        return {"as", "of"} <= self.words or bool(self.words & _SNAPSHOT)

    @property
    def is_date(self) -> bool:
        """Whether the name speaks of dates, weeks or months."""
        compound = any(word.endswith("datum") for word in self.words)
        return compound or bool(self.words & (_DATE | _WEEK | MONTH))

    @property
    def is_week(self) -> bool:
        """Whether the name speaks of weeks."""
        return bool(self.words & _WEEK)

    @property
    def is_identifier(self) -> bool:
        """Whether the column identifies rows or people, as "id" does and "no of cases" does not."""
        return bool(self.words & _IDENTIFIER) and not self.words & {"of", "per", "cases", "deaths"}

    @property
    def is_personal(self) -> bool:
        """Whether the column describes people, as age and sex do."""
        return bool(self.words & _PERSONAL)

    @property
    def is_population(self) -> bool:
        """Whether the column holds the size of the population, and not a rate or a density."""
        return bool(self.words & _POPULATION) and not self.words & (_DERIVED | {"density"})

    @property
    def is_code(self) -> bool:
        """Whether the column holds codes of places, as "iso_code" and "county_id" do."""
        return bool(self.words & _CODE) or (self.is_identifier and bool(self.words & _ANY_PLACE))

    @property
    def is_place(self) -> bool:
        """Whether the column names places, as "state" does and "state cases" does not."""
        return self.place_rank is not None and not self.words & _ANY_MEASURE

    @property
    def place_rank(self) -> int | None:
        """The kind of place: 0 for a country, more for smaller places, and None if it names no place."""
        if self.words & _NOT_PLACE or self.is_code or self.is_population:
            return None
        return next((rank for rank, words in enumerate(_PLACES) if self.words & words), None)

    @property
    def is_kind_of_place(self) -> bool:
        """Whether the column says at which level a row's place is, as "Area type" does."""
        return bool(self.words & {"type", "level"} and self.words & _ANY_PLACE)

    @property
    def is_attribute(self) -> bool:
        """Whether the column's numbers describe a row and count nothing. That includes an unnamed column."""
        return not self.words or bool(self.words & _DESCRIPTIVE)


@lru_cache(maxsize=4096)
def parse_heading(name: str) -> Heading:
    """Split ``name`` into words, at punctuation and at capitals within a word."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", name[:200])
    words = re.findall(r"[^\W_]+", folded(spaced))
    return Heading(frozenset(part for word in words for part in _parts_of(word)))


def _parts_of(word: str) -> list[str]:
    """Return the words within one such as "weekstartdate", or "code21", which has the year of its edition."""
    match = re.fullmatch(r"([a-z]*?)(name|code|age|rate|date|start|ending|end)\d*", word)
    if word in _KNOWN or match is None:
        return [word]
    before = _parts_of(match[1]) if match[1] else []
    return [*before, match[2]] if set(before) <= _KNOWN | START | END else [word]
