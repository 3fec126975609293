"""The 50 US states, the District of Columbia and Puerto Rico."""

from typing import NamedTuple


class State(NamedTuple):
    """A postal abbreviation, a FIPS code, and the US Census Bureau's population for 1 July 2019."""

    abbreviation: str
    fips: str
    population: int


STATES = {
    "Alabama": State("AL", "01", 4_903_185),
    "Alaska": State("AK", "02", 731_545),
    "Arizona": State("AZ", "04", 7_278_717),
    "Arkansas": State("AR", "05", 3_017_804),
    "California": State("CA", "06", 39_512_223),
    "Colorado": State("CO", "08", 5_758_736),
    "Connecticut": State("CT", "09", 3_565_287),
    "Delaware": State("DE", "10", 973_764),
    "District of Columbia": State("DC", "11", 705_749),
    "Florida": State("FL", "12", 21_477_737),
    "Georgia": State("GA", "13", 10_617_423),
    "Hawaii": State("HI", "15", 1_415_872),
    "Idaho": State("ID", "16", 1_787_065),
    "Illinois": State("IL", "17", 12_671_821),
    "Indiana": State("IN", "18", 6_732_219),
    "Iowa": State("IA", "19", 3_155_070),
    "Kansas": State("KS", "20", 2_913_314),
    "Kentucky": State("KY", "21", 4_467_673),
    "Louisiana": State("LA", "22", 4_648_794),
    "Maine": State("ME", "23", 1_344_212),
    "Maryland": State("MD", "24", 6_045_680),
    "Massachusetts": State("MA", "25", 6_892_503),
    "Michigan": State("MI", "26", 9_986_857),
    "Minnesota": State("MN", "27", 5_639_632),
    "Mississippi": State("MS", "28", 2_976_149),
    "Missouri": State("MO", "29", 6_137_428),
    "Montana": State("MT", "30", 1_068_778),
    "Nebraska": State("NE", "31", 1_934_408),
    "Nevada": State("NV", "32", 3_080_156),
    "New Hampshire": State("NH", "33", 1_359_711),
    "New Jersey": State("NJ", "34", 8_882_190),
    "New Mexico": State("NM", "35", 2_096_829),
    "New York": State("NY", "36", 19_453_561),
    "North Carolina": State("NC", "37", 10_488_084),
    "North Dakota": State("ND", "38", 762_062),
    "Ohio": State("OH", "39", 11_689_100),
    "Oklahoma": State("OK", "40", 3_956_971),
    "Oregon": State("OR", "41", 4_217_737),
    "Pennsylvania": State("PA", "42", 12_801_989),
    "Puerto Rico": State("PR", "72", 3_193_694),
    "Rhode Island": State("RI", "44", 1_059_361),
    "South Carolina": State("SC", "45", 5_148_714),
    "South Dakota": State("SD", "46", 884_659),
    "Tennessee": State("TN", "47", 6_829_174),
    "Texas": State("TX", "48", 28_995_881),
    "Utah": State("UT", "49", 3_205_958),
    "Vermont": State("VT", "50", 623_989),
    "Virginia": State("VA", "51", 8_535_519),
    "Washington": State("WA", "53", 7_614_893),
    "West Virginia": State("WV", "54", 1_792_147),
    "Wisconsin": State("WI", "55", 5_822_434),
    "Wyoming": State("WY", "56", 578_759),
}

# Each state's name, by its name or abbreviation in lower case.
STATE_NAMES = {key.casefold(): name for name, state in STATES.items() for key in (name, state.abbreviation)}

STATES_BY_FIPS = {state.fips: name for name, state in STATES.items()}
