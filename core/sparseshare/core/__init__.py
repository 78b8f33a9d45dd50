"""The mathematics and the formats, free of network and disk. Only the names below are public."""

from typing import TYPE_CHECKING

from sparseshare.core.lazy import lazy_exports

if TYPE_CHECKING:
    from sparseshare.core.baselines import masked, one_sided
    from sparseshare.core.convex import GeneralLaw, optimize_general
    from sparseshare.core.costs import break_even_sparsity, classical_cost, sparse_cost
    from sparseshare.core.laws import PadLaw, optimize
    from sparseshare.core.splitting import split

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
        "sparseshare.core.baselines": ("masked", "one_sided"),
        "sparseshare.core.convex": ("GeneralLaw", "optimize_general"),
        "sparseshare.core.costs": ("break_even_sparsity", "classical_cost", "sparse_cost"),
        "sparseshare.core.laws": ("PadLaw", "optimize"),
        "sparseshare.core.splitting": ("split",),
    },
)
