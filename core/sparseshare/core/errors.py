"""Every error and warning that sparseshare raises. No message holds a value or a share."""


class SparseShareError(Exception):
    """The base of all errors."""


class InvalidInputError(SparseShareError, ValueError):
    """An argument, matrix, file or configuration cannot be used as given."""


class MissingExtraError(SparseShareError, ImportError):
    """The feature needs an optional dependency."""


class NotFoundError(SparseShareError, LookupError):
    """No matrix has that name."""


class AlreadyExistsError(SparseShareError):
    """The name or file is taken, and replacing it was not asked for."""


class ConflictError(SparseShareError):
    """Another writer replaced or deleted the matrix during the operation."""


class UnavailableError(SparseShareError):
    """Too few nodes did their part."""


class CorruptionError(SparseShareError):
    """Stored or received data is malformed, or fails its checksum or tag."""


class NewerFormatError(CorruptionError):
    """A later release wrote the data. Users catch it as its base."""

    @classmethod
    def of(cls, what: str, found: int, newest: int) -> "NewerFormatError":
        return cls(
            f"{what} has format {found}, and this program reads up to format {newest}: upgrade sparseshare"
        )


class OutOfMemoryError(MemoryError, SparseShareError):  # In the other order, Dask could not unpickle it.
    """A result does not fit in memory. Users catch it as either of its bases."""


class DenseOutOfMemoryError(OutOfMemoryError, InvalidInputError):
    """A dense result does not fit in memory, which is also a fault of the request."""


class SparseShareWarning(UserWarning):
    """The base of all warnings."""


class PrivacyWarning(SparseShareWarning):
    """The matrix or the policy shows a node more than one might expect."""


class RedundancyWarning(SparseShareWarning):
    """The operation succeeded, but a node is missing data or sent bad data."""
