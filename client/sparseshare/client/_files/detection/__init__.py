"""Which file holds the matrix, and in which format."""

from sparseshare.client._files.detection.content import locate
from sparseshare.client._files.detection.suffixes import format_named, format_of_suffix

__all__ = ["format_named", "format_of_suffix", "locate"]
