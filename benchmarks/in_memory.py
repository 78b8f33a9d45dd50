"""Encoding and decoding with no nodes."""

from dataclasses import dataclass

from sparseshare.core.format.headers import Destination
from sparseshare.core.matrix.adapters import as_source
from sparseshare.core.matrix.assembly import assemble
from sparseshare.core.policy import Policy
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.sharing.decoder import Decoder
from sparseshare.core.sharing.encoder import Encoder, Written
from sparseshare.core.sharing.memory import MemorySupply
from workloads import NODES, Matrix

_NOWHERE = Destination("matrix", f"{0:016x}-{0:032x}", [""] * NODES, [""] * NODES)


@dataclass(frozen=True)
class Encoded:
    encoder: Encoder
    written: Written
    chunks: list[Chunk]

    def decode(self) -> Matrix:
        opened = self.encoder.seal(_NOWHERE, self.written, b"")
        shape, dtype = self.encoder.form.shape, self.encoder.form.dtype
        pieces = Decoder(opened, MemorySupply(opened, self.chunks)).entries(range(shape[0]))
        return assemble(pieces, shape, dtype, self.written.nonzeros, dense=False, dtype=dtype)


def encode(matrix: Matrix, policy: Policy) -> Encoded:
    source, written = as_source(matrix), Written()
    encoder = Encoder(source.shape, source.dtype, source.density, policy, NODES)
    return Encoded(encoder, written, list(encoder.encode_all([source], written, b"")))
