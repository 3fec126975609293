"""Files for the intervention app's tests: five towns, of which three have a measure that cuts R by 40%."""

import datetime

import pandas as pd

from benchmarks.intervention_designs import wave, with_measure

_RUN = wave(0)
_DAYS = 21  # for which the measure lasts
_LATER_BY = {"Town A": 0, "Town B": 3, "Town C": 50}  # days


def _dates(town):
    first = _RUN.date.date() + datetime.timedelta(_LATER_BY[town])
    return first, first + datetime.timedelta(_DAYS - 1)


FIRST, LAST = _dates("Town A")
EVENTS = "region,name,date,end\n" + "".join(
    "{},Order,{},{}\n".format(town, *_dates(town)) for town in _LATER_BY
)


def towns():
    """The cases as CSV, with a column "closed" that is 1 while a town's measure is in force."""
    tables = []
    for number, letter in enumerate("ABCDE"):
        town = f"Town {letter}"
        run = _RUN._replace(day=_RUN.day + _LATER_BY.get(town, 1000))
        cases = with_measure(run, _DAYS, factor=0.6, rebound=1).region(number).new.astype(int)
        closed = (cases.index >= run.date) & (cases.index < run.date + pd.Timedelta(days=_DAYS))
        columns = {"date": cases.index, "region": town, "new_cases": cases.to_numpy(), "closed": closed * 1}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).to_csv(index=False)
