"""The mathematics and the formats, free of network and disk. Only the names below are public."""

from typing import TYPE_CHECKING

from sparseshare.core.lazy import lazy_exports

if TYPE_CHECKING:
    from sparseshare.core.laws import PadLaw, optimize
    from sparseshare.core.splitting import split

__all__ = ["PadLaw", "optimize", "split"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "sparseshare.core.laws": ("PadLaw", "optimize"),
        "sparseshare.core.splitting": ("split",),
    },
)
