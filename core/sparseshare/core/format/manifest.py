"""The public description of one version of a matrix, which every node holds."""

import json
import math
import re
import secrets
from collections.abc import Callable
from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sparseshare.core.compute.fixedpoint import check_computable
from sparseshare.core.crypto.alphabets import storable_dtype
from sparseshare.core.errors import CorruptionError, InvalidInputError
from sparseshare.core.policy import Policy, placement_for, stored_widths
from sparseshare.core.privacy import PrivacyReport, classical_report, sparse_report
from sparseshare.core.shares.chunks import FORMAT_VERSION
from sparseshare.core.theory.laws import PadLaw
from sparseshare.core.theory.placement import SPARSE_KINDS, Kind, Placement, Run, SubShare

Item = TypeVar("Item")

MAX_NAME_BYTES = 1024
MAX_MANIFEST_BYTES = 1 << 20
MAX_AXES = 32
_VERSION = re.compile(r"[0-9a-f]{16}-[0-9a-f]{32}")
_DTYPE = re.compile(r"bool|(u?int|b?float|complex)[0-9]{1,3}")
_LONG_DOUBLE = int(np.finfo(np.longdouble).nmant)


def check_name(name: str) -> str:
    if not isinstance(name, str):
        raise InvalidInputError(f"a name is a string, not {type(name).__name__}")
    if not 0 < len(name.encode(errors="replace")) <= MAX_NAME_BYTES or re.search("[\0\ud800-\udfff]", name):
        raise InvalidInputError(f"a name is 1 to {MAX_NAME_BYTES} bytes of UTF-8 text without NUL")
    return name


def new_version(generation: int) -> str:
    """Versions order as strings: by generation, then by a random tie-break. No clock takes part."""
    return f"{generation:016x}-{secrets.token_hex(16)}"


def is_version(text: str) -> bool:
    return _VERSION.fullmatch(text) is not None


def check_version(version: str) -> str:
    if not is_version(version):
        raise InvalidInputError("a version is 16 hex digits, a hyphen and 32 hex digits, in lower case")
    return version


def generation_of(version: str) -> int:
    return int(version[:16], 16)


def check_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    shape = tuple(map(int, shape))
    if len(shape) > MAX_AXES or min(shape, default=0) < 0 or math.prod(filter(None, shape)) >= 2**63:
        raise InvalidInputError(
            f"shape {shape[:MAX_AXES]} is past the limit of {MAX_AXES} axes and fewer than 2^63 positions"
        )
    return shape


def flat_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    return (shape[0] if shape else 1), math.prod(shape[1:])


@dataclass(frozen=True)
class Contents:
    """The matrix of a version, and how it is laid out."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    policy: Policy
    law: PadLaw | None
    runs: tuple[Run, ...]
    table_stripes: int
    label_stripes: int
    sealed_nonzeros: int
    long_double: int = _LONG_DOUBLE
    """The fraction bits of the writer's long double, as "float128" names another type on each processor."""


@dataclass(frozen=True)
class Manifest:
    name: str
    version: str
    nodes: tuple[str, ...]
    """The identity of the node in each slot, or "" where it was not known."""
    address_hints: tuple[str, ...]
    key_digests: tuple[str, ...]
    commit_lock: str
    contents: Contents | None
    """None in the version that records a deletion."""

    @property
    def matrix(self) -> Contents:
        if self.contents is None:
            raise InvalidInputError(f"this version records that {self.name!r} was deleted")
        if self.contents.dtype.char in "gG" and self.contents.long_double != _LONG_DOUBLE:
            raise InvalidInputError(
                f"{self.name!r} holds long doubles with {self.contents.long_double} fraction bits, and this "
                f"machine's have {_LONG_DOUBLE}: read it on the kind of processor that wrote it"
            )
        return self.contents

    @cached_property
    def placement(self) -> Placement:
        if self.contents is None:
            return deletion_placement(len(self.nodes))
        return placement_for(self.contents.policy, len(self.nodes))

    def blocks(self, sub_share: SubShare) -> list[int]:
        """The numbers of a sub-share's blocks, ascending."""
        kind, contents = sub_share.kind, self.matrix
        if kind in (Kind.TABLES, Kind.LABELS):
            return list(range(contents.table_stripes if kind == Kind.TABLES else contents.label_stripes))
        if (kind in SPARSE_KINDS) != (contents.law is not None):
            return []
        step = len(self.nodes) if kind in SPARSE_KINDS else 1
        return [
            block
            for first, blocks, _ in contents.runs
            for block in range(first + (sub_share.number - first) % step, first + blocks, step)
        ]

    def held_by(self, slot: int) -> list[SubShare]:
        """The sub-shares of a slot that have any blocks."""
        kinds = list(Kind) if self.contents else []
        return [part for kind in kinds for part in self.placement.held_by(slot, kind) if self.blocks(part)]

    def privacy(self, nonzeros: int) -> PrivacyReport:
        contents = self.matrix
        if contents.law is None:
            return classical_report(contents.policy.colluders, contents.policy.scheme == "packed")
        rows, columns = flat_shape(contents.shape)
        achieved = replace(contents.law, density=nonzeros / max(rows * columns, 1))
        return sparse_report(
            achieved, self.placement, contents.runs, columns, contents.dtype, contents.policy.shuffle
        )

    def encode(self) -> str:
        document = {"format": FORMAT_VERSION, **vars(self)}
        document.pop("placement", None)
        if contents := self.contents:
            document["contents"] = vars(contents) | {
                "dtype": contents.dtype.name,
                "policy": asdict(contents.policy),
                "law": contents.law and [str(contents.law.field_size), *astuple(contents.law)[1:]],
                "sealed_nonzeros": f"{contents.sealed_nonzeros:016x}",
            }
        text = json.dumps(document, separators=(",", ":"))
        if len(text) > MAX_MANIFEST_BYTES:
            raise InvalidInputError(f"the manifest exceeds {MAX_MANIFEST_BYTES} bytes: use larger row blocks")
        return text


def deletion_placement(nodes: int) -> Placement:
    """A deletion holds no data, so any majority of two or more nodes can record it."""
    return Placement(nodes, (nodes - 1) // 2 if nodes > 2 else 0, 1)


def parse_manifest(text: str) -> Manifest:
    if len(text.encode(errors="replace")) > MAX_MANIFEST_BYTES:
        raise CorruptionError(f"a manifest exceeds {MAX_MANIFEST_BYTES} bytes")
    try:
        document = json.loads(text)
        if (found := _natural(document["format"])) != FORMAT_VERSION:
            raise CorruptionError(
                f"a manifest has format {found}, and this program reads {FORMAT_VERSION}: upgrade sparseshare"
            )
        nodes, hints, digests = (
            _items(_text, document[key]) for key in ("nodes", "address_hints", "key_digests")
        )
        name, version = check_name(document["name"]), check_version(document["version"])
        contents = None if document["contents"] is None else _parse_contents(document["contents"])
        manifest = Manifest(name, version, nodes, hints, digests, _text(document["commit_lock"]), contents)
        if not manifest.placement.nodes == len(hints) == len(digests):
            raise ValueError
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        cause = f": {error}" if isinstance(error, InvalidInputError) else ""
        raise CorruptionError(f"a manifest is malformed{cause}"[:300]) from None
    return manifest


def _parse_contents(document: Any) -> Contents:
    shape, policy = check_shape(_items(_natural, document["shape"])), Policy(**document["policy"])
    dtype = storable_dtype(_text(document["dtype"], _DTYPE))
    if policy.compute:
        check_computable(shape, dtype)
    law = _parse_law(document["law"], stored_widths(policy, dtype)) if policy.scheme == "sparse" else None
    runs = _items(lambda run: Run(*_items(_natural, run)), document["runs"])
    free = 0
    for run in runs:
        if run.first_block < free or (law and (not 0 < run.blocks <= run.rows or run.rows % run.blocks)):
            raise ValueError
        free = run.first_block + run.blocks
    stripes = _natural(document["table_stripes"]), _natural(document["label_stripes"])
    if sum(run.rows for run in runs) != flat_shape(shape)[0] or free >= 2**63:
        raise ValueError
    if sum(run.blocks for run in runs) + max(stripes) > 2**26:
        raise ValueError
    nonzeros = int(_text(document["sealed_nonzeros"], "[0-9a-f]{16}"), 16)
    return Contents(shape, dtype, policy, law, runs, *stripes, nonzeros, _natural(document["long_double"]))


def _parse_law(items: Any, widths: tuple[int, ...]) -> PadLaw:
    field_size, chances = 2 ** (8 * sum(widths)), _items(float, items[1:])
    if items[0] != str(field_size) or not all(map(math.isfinite, chances)):
        raise ValueError
    return PadLaw(field_size, *chances)


def _items(parse: Callable[[Any], Item], value: Any) -> tuple[Item, ...]:
    if not isinstance(value, list):
        raise TypeError
    return tuple(map(parse, value))


def _natural(value: Any) -> int:
    if type(value) is not int or not 0 <= value < 2**63:
        raise ValueError
    return value


def _text(value: Any, pattern: str | re.Pattern[str] = "(?s).*") -> str:
    if not isinstance(value, str) or not re.fullmatch(pattern, value):
        raise ValueError
    return value
