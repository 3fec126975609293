"""What a series can count."""

from smilesnb._errors import DataError, suggestion

OUTCOMES = ("cases", "onsets", "admissions", "deaths")


def require_outcome(outcome: object) -> None:
    """Raise a `DataError` unless ``outcome`` is one of `OUTCOMES`."""
    if not isinstance(outcome, str) or outcome not in OUTCOMES:
        raise DataError(
            f"outcome must be 'cases', 'onsets', 'admissions' or 'deaths', not {outcome!r}."
            f"{suggestion(str(outcome), OUTCOMES)}"
        )
