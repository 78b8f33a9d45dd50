"""What must hold of a manifest's contents in every format. Each function raises ValueError otherwise."""

import re
from collections.abc import Collection
from typing import Any

from sparseshare.core.compute.domain import check_computable
from sparseshare.core.format.fields import items, natural, text
from sparseshare.core.matrix.planes import storable_dtype
from sparseshare.core.matrix.shapes import check_shape
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.contents import Contents, Form, Segment
from sparseshare.core.schemes.registry import placement_for
from sparseshare.core.theory.placement import Run

_DTYPE = re.compile(r"bool|(u?int|b?float|complex)[0-9]{1,3}")
_MOST_BLOCKS = 2**26


def parse_form(document: Any, policy_fields: Collection[str], nodes: int) -> Form:
    shape = check_shape(items(natural, document["shape"]))
    dtype = storable_dtype(text(document["dtype"], _DTYPE))
    if not set(document["policy"]) <= set(policy_fields):
        raise ValueError
    policy = Policy(**document["policy"])
    if policy.compute:
        check_computable(shape, dtype)
    return Form(shape, dtype, policy, placement_for(policy, nodes))


def parse_run(document: Any) -> Run:
    first_block, blocks, rows = items(natural, document)
    return Run(first_block, blocks, rows)


def checked_contents(form: Form, segments: tuple[Segment, ...], long_double: int) -> Contents:
    """Blocks do not overlap, ascend within a segment, are not too many to list, and cover the rows."""
    free = blocks = 0
    for segment in sorted(segments, key=lambda each: each.first_block):
        if segment.first_block < free:
            raise ValueError
        free = segment.first_block
        for run in segment.runs:
            if run.first_block < free:
                raise ValueError
            free, blocks = run.first_block + run.blocks, blocks + run.blocks
        secret_stripes = max(segment.secret_stripes.values())
        free = max(free, segment.first_block + max(secret_stripes, 1))
        blocks += secret_stripes
    rows = sum(segment.rows for segment in segments)
    if not segments or rows != form.rows or free >= 2**63 or blocks > _MOST_BLOCKS:
        raise ValueError
    return Contents(**vars(form), segments=segments, long_double=long_double)
