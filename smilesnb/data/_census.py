"""The 50 US states, the District of Columbia and Puerto Rico."""

from typing import NamedTuple


class State(NamedTuple):
    """A postal abbreviation, and the US Census Bureau's estimate of the population on 1 July 2019."""

    abbreviation: str
    population: int


STATES = {
    "Alabama": State("AL", 4_903_185),
    "Alaska": State("AK", 731_545),
    "Arizona": State("AZ", 7_278_717),
    "Arkansas": State("AR", 3_017_804),
    "California": State("CA", 39_512_223),
    "Colorado": State("CO", 5_758_736),
    "Connecticut": State("CT", 3_565_287),
    "Delaware": State("DE", 973_764),
    "District of Columbia": State("DC", 705_749),
    "Florida": State("FL", 21_477_737),
    "Georgia": State("GA", 10_617_423),
    "Hawaii": State("HI", 1_415_872),
    "Idaho": State("ID", 1_787_065),
    "Illinois": State("IL", 12_671_821),
    "Indiana": State("IN", 6_732_219),
    "Iowa": State("IA", 3_155_070),
    "Kansas": State("KS", 2_913_314),
    "Kentucky": State("KY", 4_467_673),
    "Louisiana": State("LA", 4_648_794),
    "Maine": State("ME", 1_344_212),
    "Maryland": State("MD", 6_045_680),
    "Massachusetts": State("MA", 6_892_503),
    "Michigan": State("MI", 9_986_857),
    "Minnesota": State("MN", 5_639_632),
    "Mississippi": State("MS", 2_976_149),
    "Missouri": State("MO", 6_137_428),
    "Montana": State("MT", 1_068_778),
    "Nebraska": State("NE", 1_934_408),
    "Nevada": State("NV", 3_080_156),
    "New Hampshire": State("NH", 1_359_711),
    "New Jersey": State("NJ", 8_882_190),
    "New Mexico": State("NM", 2_096_829),
    "New York": State("NY", 19_453_561),
    "North Carolina": State("NC", 10_488_084),
    "North Dakota": State("ND", 762_062),
    "Ohio": State("OH", 11_689_100),
    "Oklahoma": State("OK", 3_956_971),
    "Oregon": State("OR", 4_217_737),
    "Pennsylvania": State("PA", 12_801_989),
    "Puerto Rico": State("PR", 3_193_694),
    "Rhode Island": State("RI", 1_059_361),
    "South Carolina": State("SC", 5_148_714),
    "South Dakota": State("SD", 884_659),
    "Tennessee": State("TN", 6_829_174),
    "Texas": State("TX", 28_995_881),
    "Utah": State("UT", 3_205_958),
    "Vermont": State("VT", 623_989),
    "Virginia": State("VA", 8_535_519),
    "Washington": State("WA", 7_614_893),
    "West Virginia": State("WV", 1_792_147),
    "Wisconsin": State("WI", 5_822_434),
    "Wyoming": State("WY", 578_759),
}

# Each state's name, by its name or abbreviation in lower case.
STATE_NAMES = {key.casefold(): name for name, state in STATES.items() for key in (name, state.abbreviation)}
