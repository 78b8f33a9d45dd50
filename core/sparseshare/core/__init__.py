"""The mathematics and the formats, free of network and disk. Only the names below are public."""

from typing import TYPE_CHECKING

from sparseshare.core.util.lazy import lazy_exports

if TYPE_CHECKING:
    from sparseshare.core.schemes.sparse.splitting import split
    from sparseshare.core.theory.baselines import masked, one_sided
    from sparseshare.core.theory.convex import GeneralLaw, optimize_general
    from sparseshare.core.theory.costs import break_even_sparsity, classical_cost, sparse_cost
    from sparseshare.core.theory.laws import PadLaw, optimize

__all__ = [
    "GeneralLaw",
    "PadLaw",
    "break_even_sparsity",
    "classical_cost",
    "masked",
    "one_sided",
    "optimize",
    "optimize_general",
    "sparse_cost",
    "split",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "sparseshare.core.theory.baselines": ("masked", "one_sided"),
        "sparseshare.core.theory.convex": ("GeneralLaw", "optimize_general"),
        "sparseshare.core.theory.costs": ("break_even_sparsity", "classical_cost", "sparse_cost"),
        "sparseshare.core.theory.laws": ("PadLaw", "optimize"),
        "sparseshare.core.schemes.sparse.splitting": ("split",),
    },
)
