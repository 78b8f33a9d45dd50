"""`put`: the way of a matrix to the nodes."""

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._info import MatrixInfo, matrix_info
from sparseshare.client._util.notices import warn
from sparseshare.client._versions.uploads import shortfall
from sparseshare.client._versions.write import Write
from sparseshare.client._write.intake import Intake, Progress
from sparseshare.core.errors import InvalidInputError, PrivacyWarning, RedundancyWarning
from sparseshare.core.format.codec import NEWEST_FORMAT
from sparseshare.core.format.headers import Opened
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.registry import placement_for
from sparseshare.core.sharing.encoder import Encoder


def put(
    cluster: Cluster,
    name: str,
    rows: Intake,
    policy: Policy,
    progress: Progress,
    *,
    overwrite: bool,
    require_all: bool,
) -> MatrixInfo:
    check_colluders(policy, cluster.settings.colluders)
    placement = placement_for(policy, len(cluster.nodes))
    with Write(
        cluster, name, placement, NEWEST_FORMAT, overwrite=overwrite, require_all=require_all
    ) as write:
        outline = rows.outline()
        encoder = Encoder(outline.shape, outline.dtype, outline.density, policy, placement.nodes)
        for leak in encoder.sharer.warnings(outline.whole):
            warn(leak, PrivacyWarning)  # Before anything is sent, so a filter that raises also prevents it.
        version = rows.store(write, encoder, progress)
        _warn_if_over_budget(version)
        write.commit(version)
    progress(version.manifest.matrix.rows, version.manifest.matrix.rows)
    if write.failures:
        warn(shortfall(name, write.failures), RedundancyWarning)
    return matrix_info(version, write.stored_bytes, [peer.address for peer in write.failures])


def check_colluders(policy: Policy, colluders: int) -> None:
    if policy.colluders < colluders:
        raise InvalidInputError(
            f"this client withstands colluders={colluders}, and the policy only {policy.colluders}: give the "
            f"policy colluders={colluders} (--colluders {colluders}), under scheme 'spread' or 'packed'"
        )


def _warn_if_over_budget(version: Opened) -> None:
    budget = version.manifest.matrix.policy.max_leakage
    if budget is not None and (leakage := version.privacy().relative_leakage) > budget * 1.01:
        warn(
            f"the relative leakage came to {leakage:.3g}, above max_leakage={budget}, "
            "as the density or the blocks were not as expected",
            PrivacyWarning,
        )
