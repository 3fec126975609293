"""How long a disease takes to pass from case to case, and to be reported."""

import numbers
from typing import NamedTuple

from smilesnb._errors import DataError, suggestion


class Timing(NamedTuple):
    """The generation interval and the delay from infection to report, in days, and where each is from."""

    generation_mean: float
    generation_sd: float
    generation_source: str
    delay_mean: float = 0.0
    delay_sd: float = 0.0
    delay_source: str = ""


_TO_ONSET = "which suits counts by the date of onset; counts by the date of report need a longer delay"
_LESSLER = "Lessler et al. 2009, doi:10.1016/S1473-3099(09)70069-6"
_WHO = "WHO Ebola Response Team 2015, doi:10.1056/NEJMc1414992"

# docs/renewal.md says where each value was read, and how those given in other terms were converted.
DISEASES = {
    "covid-19": Timing(
        4.9, 2.0, "COVID-19's in 2020: Challen et al., doi:10.1177/09622802211065159",
        10.1, 5.6, "COVID-19's incubation, 5.6 ± 2.8 days in Linton et al. 2020, doi:10.3390/jcm9020538, and "
        "then 4.5 ± 4.9 days to a test, in Swiss data of May 2020 as given by the covid-19-Re project",
    ),
    "influenza": Timing(
        2.6, 1.5, "influenza's serial interval: Ferguson et al. 2005, Nature 437: 209",
        1.5, 0.7, f"influenza A's incubation in {_LESSLER}, {_TO_ONSET}",
    ),
    "measles": Timing(
        11.9, 2.6, "measles' serial interval in US households: Vink et al. 2014, doi:10.1093/aje/kwu209",
        12.8, 2.7, f"measles' incubation in {_LESSLER}, {_TO_ONSET}",
    ),
    "ebola": Timing(
        14.2, 9.6, f"Ebola's serial interval in West Africa: {_WHO}",
        10.3, 8.2, f"Ebola's incubation in {_WHO}, {_TO_ONSET}",
    ),
    "mpox": Timing(
        8.5, 5.0, "mpox's serial interval in 2022: Madewell et al. 2023, doi:10.3201/eid2904.221622",
        7.6, 4.9, f"mpox's incubation in Charniga et al. 2022, doi:10.1101/2022.06.22.22276713, {_TO_ONSET}",
    ),
    "sars": Timing(
        8.4, 3.8, "SARS's serial interval: Lipsitch et al. 2003, doi:10.1126/science.1086616",
        4.8, 3.1, f"SARS's incubation in {_LESSLER}, {_TO_ONSET}",
    ),
    "mers": Timing(
        6.8, 4.1, "MERS's serial interval in Saudi Arabia: Cauchemez et al. 2016, PNAS 113: 9081",
        5.0, 3.4, "MERS's incubation in Saudi Arabia in Virlogeux et al. 2016, doi:10.1038/srep35839, "
        f"{_TO_ONSET}",
    ),
}  # fmt: skip


def timing_of_removals(gamma: float) -> Timing:
    """The SIR model's, in which a share ``gamma`` of the infectious is removed each day."""
    return Timing(
        max(1 / gamma, 1.01), max((1 - gamma) ** 0.5 / gamma, 0.1), f"that of the removal rate {gamma:g}"
    )


def timing_of(name: str | None, mean: float | None, deviation: float | None) -> Timing:
    """A named disease's, or that of a generation interval in days."""
    if (name is None) == (mean is None) or (name is not None and deviation is not None):
        raise DataError("Give either the name of a disease or its generation_mean, in days.")
    if mean is None:
        if (timing := DISEASES.get(str(name).casefold())) is None:
            raise DataError(
                f"There is no disease {name!r}.{suggestion(str(name), DISEASES)} Choose one of "
                f"{', '.join(DISEASES)}, or give generation_mean."
            )
        return timing
    for what, days, least in (("mean", mean, 1), ("standard deviation", deviation, 0.01)):
        if days is not None and not (isinstance(days, numbers.Real) and least < float(days) <= 100):
            raise DataError(
                f"The generation interval's {what} must be over {least} and at most 100 days, not {days!r}."
            )
    source = "as given" if deviation else "the mean as given, and a standard deviation of half of it"
    return Timing(float(mean), float(deviation or mean / 2), source)
