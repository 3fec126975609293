from ._agreement import agreement
from ._purity import strict_purity

__all__ = ["agreement", "strict_purity"]
