"""The sparseshare SDK. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING

from sparseshare.core.errors import (
    AlreadyExistsError,
    ConflictError,
    CorruptionError,
    InvalidInputError,
    MissingExtraError,
    NotFoundError,
    PrivacyWarning,
    RedundancyWarning,
    SparseShareError,
    SparseShareWarning,
    UnavailableError,
)
from sparseshare.core.util.lazy import lazy_exports

if TYPE_CHECKING:
    from sparseshare.client._analysis import audit, plan
    from sparseshare.client._client import Client
    from sparseshare.client._cluster.local import LocalCluster
    from sparseshare.client._files import ReadingWarning, read_matrix, write_matrix
    from sparseshare.client._info import MatrixInfo
    from sparseshare.client._labels import Labels
    from sparseshare.core.policy import Policy

__all__ = [
    "AlreadyExistsError",
    "Client",
    "ConflictError",
    "CorruptionError",
    "InvalidInputError",
    "Labels",
    "LocalCluster",
    "MatrixInfo",
    "MissingExtraError",
    "NotFoundError",
    "Policy",
    "PrivacyWarning",
    "ReadingWarning",
    "RedundancyWarning",
    "SparseShareError",
    "SparseShareWarning",
    "UnavailableError",
    "audit",
    "plan",
    "read_matrix",
    "write_matrix",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "sparseshare.client._analysis": ("audit", "plan"),
        "sparseshare.client._client": ("Client",),
        "sparseshare.client._files": ("ReadingWarning", "read_matrix", "write_matrix"),
        "sparseshare.client._info": ("MatrixInfo",),
        "sparseshare.client._labels": ("Labels",),
        "sparseshare.client._cluster.local": ("LocalCluster",),
        "sparseshare.core.policy": ("Policy",),
    },
)
