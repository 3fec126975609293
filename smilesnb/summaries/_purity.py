"""How well a clustering recovers known classes."""

from collections.abc import Hashable, Iterable

from smilesnb._errors import DataError


def strict_purity(clusters: Iterable[Iterable[Hashable]], classes: Iterable[Iterable[Hashable]]) -> float:
    """Purity, less a penalty for the wrong number of clusters (CSAS, equation 5).

    Parameters
    ----------
    clusters, classes : lists of lists of names
        The estimate and the truth. Both must hold the same names, each once.

    Returns
    -------
    float
        1 for a perfect match, and never as low as -1.
    """
    found, true = _groups(clusters, "clusters"), _groups(classes, "classes")
    if strays := set.union(*found) ^ set.union(*true):
        raise DataError(
            f"clusters and classes must hold the same names, but only one has {min(strays, key=str)!r}."
        )
    purity = sum(max(len(cluster & kind) for kind in true) for cluster in found) / sum(map(len, found))
    return purity - abs(len(found) - len(true)) / max(len(found), len(true))


def _groups(groups: Iterable[Iterable[Hashable]], name: str) -> list[set[Hashable]]:
    given = list(groups)
    if not given or any(isinstance(group, str) or not isinstance(group, Iterable) for group in given):
        raise DataError(f"{name} must be a list of lists of names, such as [['A', 'B'], ['C']].")
    lists = [list(group) for group in given]
    if not all(lists) or sum(map(len, lists)) != len(set().union(*lists)):
        raise DataError(f"Each name must appear once in {name}, and no group can be empty.")
    return [set(group) for group in lists]
