"""Readers and writers of matrix files."""

from sparseshare.client._files.read import read_matrix
from sparseshare.client._files.result import LabelledArray, LabelledCsr, ReadingWarning
from sparseshare.client._files.write import check_writable, write_matrix

__all__ = ["LabelledArray", "LabelledCsr", "ReadingWarning", "check_writable", "read_matrix", "write_matrix"]
