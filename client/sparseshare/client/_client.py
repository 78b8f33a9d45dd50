"""The SDK's entry point."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import describe
from sparseshare.client._health.diagnosis import verify
from sparseshare.client._health.repair import repair
from sparseshare.client._health.reports import ClusterStatus, HealthReport
from sparseshare.client._health.status import status
from sparseshare.client._info import MatrixInfo, current_info
from sparseshare.client._interop.annotated import to_anndata
from sparseshare.client._interop.frames import to_frame
from sparseshare.client._labels import Labels
from sparseshare.client._read.get import Labelled, Snapshot, read_latest
from sparseshare.client._settings import DEFAULT_TIMEOUT, Endpoint, PathLike, Settings, endpoints, read_config
from sparseshare.client._util.notices import warn
from sparseshare.client._versions.listing import live_matrices
from sparseshare.client._versions.survey import find
from sparseshare.client._versions.write import Write
from sparseshare.client._write.append import append
from sparseshare.client._write.compact import compact
from sparseshare.client._write.intake import Progress, labels_to_store, take_in
from sparseshare.client._write.put import put
from sparseshare.core.errors import InvalidInputError, NotFoundError, RedundancyWarning, SparseShareWarning
from sparseshare.core.format.headers import DELETION_FORMAT, seal_deletion
from sparseshare.core.format.manifest import deletion_placement
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.products import ProductOptions

if TYPE_CHECKING:
    from sparseshare.client._compute.operator import Operator


class Client:
    """Stores matrices on a cluster's nodes. It is thread-safe and picklable, and keeps no secret on disk.

    `tls` is a folder with ca.pem, cert.pem and key.pem. Off loopback, plaintext needs `insecure=True`.
    `dealer` is the address of a dealer to encode through. A node that neither answers nor moves bytes for
    `timeout` seconds is down. A version or a deletion counts only if more than `colluders` nodes vouch for
    it, and `put` refuses a policy that resists fewer.
    """

    def __init__(
        self,
        addresses: Iterable[str],
        *,
        dealer: str | None = None,
        tls: PathLike | None = None,
        insecure: bool = False,
        timeout: float = DEFAULT_TIMEOUT,
        colluders: int = 1,
    ) -> None:
        if not isinstance(tls, str | os.PathLike | None):
            raise InvalidInputError(f"tls is the path of a folder, not {tls!r}")
        settings = Settings(
            nodes=endpoints(addresses),
            dealer=Endpoint(dealer) if dealer else None,
            tls=None if tls is None else Path(tls).absolute(),
            insecure=insecure,
            timeout=timeout,
            colluders=colluders,
        )
        self.__setstate__(settings)

    @classmethod
    def from_config(cls, path: PathLike) -> Self:
        """A client for the cluster in a config file, such as the one that `sparseshare init` writes."""
        return cls._of(read_config(path))

    @classmethod
    def _of(cls, settings: Settings) -> Self:
        client = cls.__new__(cls)
        client.__setstate__(settings)
        return client

    def __getstate__(self) -> Settings:
        return self._cluster.settings

    def __setstate__(self, settings: Settings) -> None:
        self._cluster = Cluster(settings)

    def __repr__(self) -> str:
        return f"Client({[peer.address for peer in self._cluster.nodes]})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. A later call opens them again."""
        self._cluster.close()

    def put(
        self,
        name: str,
        matrix: Any,
        policy: Policy | None = None,
        *,
        overwrite: bool = False,
        labels: Labels | None = None,
        require_all: bool = False,
        density: float | None = None,
        progress: Progress | None = None,
    ) -> MatrixInfo:
        """Store an array, a frame, an AnnData, an iterator of row blocks or a Dask array, all or nothing.

        A name that exists needs `overwrite`, because a node that sees two sharings of one matrix can
        intersect them and find the real positions. With up to `policy.stragglers` nodes down this succeeds
        and warns, unless `require_all` is set. `density` is an iterator's fraction of non-zeros, if known.
        `progress(done, total)` counts rows, and reaches the total only when the matrix is durable.
        """
        policy = Policy() if policy is None else policy
        rows = take_in(self._cluster, matrix, policy, labels_to_store(matrix, labels), density)
        return put(
            self._cluster,
            name,
            rows,
            policy,
            _callback(progress),
            overwrite=overwrite,
            require_all=require_all,
        )

    def append(
        self,
        name: str,
        matrix: Any,
        labels: Labels | None = None,
        *,
        require_all: bool = False,
        density: float | None = None,
        progress: Progress | None = None,
    ) -> MatrixInfo:
        """Add rows below those stored, all or nothing. Only the new rows are shared.

        They come as for `put`, with the stored width, dtype and kinds of labels. Any number of clients may
        append at once, and each append that returns is stored exactly once.
        """
        return append(
            self._cluster, name, matrix, labels, _callback(progress), density=density, require_all=require_all
        )

    def compact(self, name: str) -> MatrixInfo:
        """Merge the small segments that appends leave, which make products and reads slow.

        Appends, readers and operators go on meanwhile. Under the sparse scheme it would be a second sharing,
        and is refused.
        """
        return compact(self._cluster, name)

    def get(
        self,
        name: str,
        *,
        rows: Any = None,
        dense: bool = False,
        dtype: Any = None,
        progress: Callable[[int, int], object] | None = None,
    ) -> Any:
        """The matrix, bit for bit, as a scipy `csr_array`, or with `dense` as a numpy array.

        `rows` is a slice, a mask, a list of row numbers in any order, or one number, which keeps its axis.
        More than two axes come as a `coo_array`. float16, bfloat16 and scalars, which scipy cannot hold,
        come as numpy arrays. `dtype` widens the values without loss. `progress(done, total)` counts rows.
        """
        return read_latest(
            lambda: Snapshot(self._cluster, name, dense, dtype),
            lambda it: it.matrix(rows, _callback(progress)),
        )

    def get_frame(self, name: str, *, rows: Any = None) -> Any:
        """The matrix, or its `rows` as in `get`, as a pandas frame with its names.

        What was stored as a frame has its columns and their dtypes back. Anything else has sparse columns.
        """
        frame, notes = to_frame(*self._labelled(name, rows))
        for note in notes:
            warn(note, SparseShareWarning)
        return frame

    def get_anndata(self, name: str, *, rows: Any = None) -> Any:
        """The matrix, or its `rows` as in `get`, as an AnnData whose `obs` and `var` hold its labels."""
        return to_anndata(*self._labelled(name, rows))

    def _labelled(self, name: str, rows: Any) -> Labelled:
        return read_latest(lambda: Snapshot(self._cluster, name), lambda snapshot: snapshot.labelled(rows))

    def get_blocks(
        self, name: str, *, rows: Any = None, block_rows: int | None = None, dense: bool = False
    ) -> Iterator[Any]:
        """The matrix, or its `rows` as in `get`, as consecutive blocks of rows, in constant memory."""
        snapshot = Snapshot(self._cluster, name, dense)
        return snapshot.blocks(snapshot.selected(rows), snapshot.block_height(block_rows))

    def get_dask(self, name: str, *, block_rows: int | None = None, dense: bool = False) -> Any:
        """The matrix as a Dask array, whose blocks the workers fetch themselves."""
        from sparseshare.client._read.dask import read_as_dask

        return read_as_dask(self._cluster, name, block_rows, dense)

    def labels(self, name: str, *, rows: Any = None) -> Labels:
        """The names, targets and ids that were stored with the matrix, or with its `rows` as in `get`."""
        return read_latest(lambda: Snapshot(self._cluster, name), lambda snapshot: snapshot.labels(rows))

    def operator(
        self, name: str, *, rows: Any = None, hide_vector: bool = True, verify: bool = True
    ) -> "Operator":
        """A scipy LinearOperator whose products the nodes compute, for a matrix stored with `compute=True`.

        `rows` are as in `get`. It keeps its rows through appends and compaction, and it pickles.
        Each product is checked, and a node that lies is named and done without, unless `verify` is off.
        `hide_vector=False` halves the work, and shows nodes every vector times the matrix's secret scales.
        """
        from sparseshare.client._compute.operator import Operator
        from sparseshare.client._compute.stored import StoredRows

        return Operator(
            StoredRows(self._cluster, name, rows, ProductOptions(bool(hide_vector), bool(verify)))
        )

    def info(self, name: str) -> MatrixInfo:
        """The shape, policy, size and privacy report, and which nodes lack the matrix."""
        return current_info(find(self._cluster, name, wait=math.inf))

    def delete(self, name: str) -> None:
        """Delete a matrix. Nodes keep its name, so that one that missed this cannot bring it back.

        An earlier deletion that missing nodes leave in doubt is recorded again, before NotFoundError.
        """
        placement = deletion_placement(len(self._cluster.nodes))
        with Write(
            self._cluster, name, placement, DELETION_FORMAT, overwrite=True, require_all=False
        ) as write:
            # A new deletion settles any doubt about an earlier one.
            if write.replaces or (write.found.doubt and write.found.verdict.current):
                deletion = seal_deletion(write.destination)
                write.prepare(deletion)
                write.commit(deletion)
        if not write.replaces:
            write.found.warn_of_doubt()
            raise NotFoundError(f"there is no matrix named {name!r}")
        if write.failures:
            warn(
                f"{name!r} is deleted, but its shares stay on {describe(write.failures)} until `repair` runs",
                RedundancyWarning,
            )

    def status(self) -> ClusterStatus:
        """Which nodes are up, and which lack a matrix. No data is read."""
        return status(self._cluster)

    def verify(self, name: str | None = None) -> HealthReport:
        """Read every replica of one matrix, or of all, and name the nodes whose data is missing or wrong."""
        return verify(self._cluster, name)

    def repair(self, name: str | None = None) -> HealthReport:
        """Verify, and copy what is missing or wrong from the other nodes, also onto a new, empty node."""
        return repair(self._cluster, name)

    def list(self) -> list[str]:
        """The names of the stored matrices, sorted."""
        return list(live_matrices(self._cluster, hasty=True))


def _callback(progress: Any) -> Progress:
    if progress is not None and not callable(progress):
        raise InvalidInputError(f"progress is a function of (done, total), not {progress!r}")
    return (lambda *_: None) if progress is None else progress
