"""Refusals that only a server makes."""

from sparseshare.core.errors import SparseShareError


class NoRoomError(SparseShareError):
    """A quota, a limit or the disk is exhausted."""


class WrongStateError(SparseShareError):
    """The request is well formed, but not for this node in this state."""
