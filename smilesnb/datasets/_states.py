"""The US states: their names, codes, populations and centres."""

from typing import NamedTuple


class State(NamedTuple):
    """One of the 50 US states, the District of Columbia or Puerto Rico."""

    abbreviation: str
    fips: str
    population: int  # the US Census Bureau's, for 1 July 2019
    centre: tuple[float, float]  # of its area, roughly, in degrees north and east; it ranks neighbours


STATES = {
    "Alabama": State("AL", "01", 4_903_185, (32.8, -86.8)),
    "Alaska": State("AK", "02", 731_545, (64.1, -152.3)),
    "Arizona": State("AZ", "04", 7_278_717, (34.3, -111.7)),
    "Arkansas": State("AR", "05", 3_017_804, (34.9, -92.4)),
    "California": State("CA", "06", 39_512_223, (37.2, -119.5)),
    "Colorado": State("CO", "08", 5_758_736, (39.0, -105.5)),
    "Connecticut": State("CT", "09", 3_565_287, (41.6, -72.7)),
    "Delaware": State("DE", "10", 973_764, (39.0, -75.5)),
    "District of Columbia": State("DC", "11", 705_749, (38.9, -77.0)),
    "Florida": State("FL", "12", 21_477_737, (28.6, -82.4)),
    "Georgia": State("GA", "13", 10_617_423, (32.6, -83.4)),
    "Hawaii": State("HI", "15", 1_415_872, (20.3, -156.4)),
    "Idaho": State("ID", "16", 1_787_065, (44.4, -114.6)),
    "Illinois": State("IL", "17", 12_671_821, (40.0, -89.2)),
    "Indiana": State("IN", "18", 6_732_219, (39.9, -86.3)),
    "Iowa": State("IA", "19", 3_155_070, (42.1, -93.5)),
    "Kansas": State("KS", "20", 2_913_314, (38.5, -98.4)),
    "Kentucky": State("KY", "21", 4_467_673, (37.5, -85.3)),
    "Louisiana": State("LA", "22", 4_648_794, (31.1, -92.0)),
    "Maine": State("ME", "23", 1_344_212, (45.4, -69.2)),
    "Maryland": State("MD", "24", 6_045_680, (39.1, -76.8)),
    "Massachusetts": State("MA", "25", 6_892_503, (42.3, -71.8)),
    "Michigan": State("MI", "26", 9_986_857, (44.3, -85.4)),
    "Minnesota": State("MN", "27", 5_639_632, (46.3, -94.3)),
    "Mississippi": State("MS", "28", 2_976_149, (32.7, -89.7)),
    "Missouri": State("MO", "29", 6_137_428, (38.4, -92.5)),
    "Montana": State("MT", "30", 1_068_778, (47.1, -109.6)),
    "Nebraska": State("NE", "31", 1_934_408, (41.5, -99.8)),
    "Nevada": State("NV", "32", 3_080_156, (39.3, -116.6)),
    "New Hampshire": State("NH", "33", 1_359_711, (43.7, -71.6)),
    "New Jersey": State("NJ", "34", 8_882_190, (40.2, -74.7)),
    "New Mexico": State("NM", "35", 2_096_829, (34.4, -106.1)),
    "New York": State("NY", "36", 19_453_561, (43.0, -75.5)),
    "North Carolina": State("NC", "37", 10_488_084, (35.6, -79.4)),
    "North Dakota": State("ND", "38", 762_062, (47.5, -100.5)),
    "Ohio": State("OH", "39", 11_689_100, (40.3, -82.8)),
    "Oklahoma": State("OK", "40", 3_956_971, (35.6, -97.5)),
    "Oregon": State("OR", "41", 4_217_737, (43.9, -120.6)),
    "Pennsylvania": State("PA", "42", 12_801_989, (40.9, -77.8)),
    "Puerto Rico": State("PR", "72", 3_193_694, (18.2, -66.4)),
    "Rhode Island": State("RI", "44", 1_059_361, (41.7, -71.6)),
    "South Carolina": State("SC", "45", 5_148_714, (33.9, -80.9)),
    "South Dakota": State("SD", "46", 884_659, (44.4, -100.2)),
    "Tennessee": State("TN", "47", 6_829_174, (35.9, -86.4)),
    "Texas": State("TX", "48", 28_995_881, (31.5, -99.3)),
    "Utah": State("UT", "49", 3_205_958, (39.3, -111.7)),
    "Vermont": State("VT", "50", 623_989, (44.1, -72.7)),
    "Virginia": State("VA", "51", 8_535_519, (37.5, -78.9)),
    "Washington": State("WA", "53", 7_614_893, (47.4, -120.4)),
    "West Virginia": State("WV", "54", 1_792_147, (38.6, -80.6)),
    "Wisconsin": State("WI", "55", 5_822_434, (44.6, -90.0)),
    "Wyoming": State("WY", "56", 578_759, (43.0, -107.6)),
}

# Each state's name, by its name or abbreviation in lower case.
STATE_NAMES = {key.casefold(): name for name, state in STATES.items() for key in (name, state.abbreviation)}

STATES_BY_FIPS = {state.fips: name for name, state in STATES.items()}

CENTROIDS = {name: state.centre for name, state in STATES.items()}


def region_key(name: str) -> str:
    """What a region is known by, whatever its case, and if it is a state its abbreviation."""
    return STATE_NAMES.get(name.casefold(), name).casefold()
