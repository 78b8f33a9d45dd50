"""Encoding and decoding with no nodes."""

from dataclasses import dataclass

from sparseshare.core.assembly import assemble
from sparseshare.core.chunks import Chunk
from sparseshare.core.decoding import Decoder
from sparseshare.core.encoding import Encoder, Written
from sparseshare.core.headers import Destination
from sparseshare.core.memory import MemorySupply
from sparseshare.core.policy import Policy
from sparseshare.core.sources import as_source
from workloads import NODES, Matrix

_NOWHERE = Destination("matrix", f"{0:016x}-{0:032x}", [""] * NODES, [""] * NODES)


@dataclass(frozen=True)
class Encoded:
    encoder: Encoder
    written: Written
    chunks: list[Chunk]

    def decode(self) -> Matrix:
        opened = self.encoder.seal(_NOWHERE, self.written, b"")
        shape, dtype = self.encoder.shape, self.encoder.dtype
        pieces = Decoder(opened, MemorySupply(opened, self.chunks)).entries(0, shape[0])
        return assemble(pieces, shape, dtype, self.written.nonzeros, dense=False, dtype=dtype)


def encode(matrix: Matrix, policy: Policy) -> Encoded:
    source, written = as_source(matrix), Written()
    encoder = Encoder(source.shape, source.dtype, source.density, policy, NODES)
    return Encoded(encoder, written, list(encoder.encode_all([encoder.arranged(source)], written, b"")))
