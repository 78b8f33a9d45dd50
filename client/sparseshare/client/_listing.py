"""Every name on a cluster, from its nodes' pages."""

from sparseshare.client._cluster import Cluster, Replies
from sparseshare.client._peers import Code, Failure, Peer
from sparseshare.client._survey import Current, Survey, survey
from sparseshare.core.errors import InvalidInputError, SparseShareError
from sparseshare.core.manifest import check_name
from sparseshare.v1 import storage_pb2 as pb

_MAX_LIST_PAGES = 10_000
_MAX_LIST_BYTES = 1 << 29
_ENDLESS = Failure(Code.DATA_LOSS, "its listing does not end")


def survey_all(cluster: Cluster) -> list[Survey]:
    """A survey of every name that any node knows, in order of name."""
    ids: dict[Peer, str] = {}
    listings: dict[Peer, dict[str, pb.Listing]] = {peer: {} for peer in cluster.nodes}
    failures: dict[Peer, Failure] = {}
    tokens, sizes = dict.fromkeys(cluster.nodes, ""), dict.fromkeys(cluster.nodes, 0)

    def has_majority(replies: Replies) -> bool:
        return 2 * len(failures | replies.failed) < len(listings)

    for _ in range(_MAX_LIST_PAGES):
        requests = {peer: pb.ListRequest(page_token=token) for peer, token in tokens.items()}
        replies = cluster.ask("List", requests, has_majority, cluster.patience)
        failures |= replies.failed
        for peer, page in replies.ok.items():
            ids[peer] = page.node_id
            listings[peer] |= {listing.name: listing for listing in page.listings}
            sizes[peer] += page.ByteSize()
            if sizes[peer] > _MAX_LIST_BYTES or "" < page.next_page_token <= tokens[peer]:
                failures[peer] = _ENDLESS
        tokens = {
            p: page.next_page_token
            for p, page in replies.ok.items()
            if page.next_page_token and p not in failures
        }
        if not tokens:
            break
    failures |= dict.fromkeys(tokens, _ENDLESS)
    whole = {peer: named for peer, named in listings.items() if peer not in failures}

    def of(name: str) -> Survey:
        return Survey.of(
            name, {p: (ids[p], named.get(name, pb.Listing())) for p, named in whole.items()}, failures
        )

    of("").check_answers((len(listings) + 1) // 2)
    return [
        of(name) for name in sorted({name for named in whole.values() for name in named}) if _is_name(name)
    ]


def _is_name(name: str) -> bool:
    try:
        return bool(check_name(name))
    except InvalidInputError:
        return False


def live_matrices(cluster: Cluster) -> dict[str, Current | None]:
    """Every matrix that is not deleted. One that cannot be opened has None."""
    matrices: dict[str, Current | None] = {}
    for found in survey_all(cluster):
        try:
            current = (found if found.is_settled or found.failures else survey(cluster, found.name)).current
        except SparseShareError:
            matrices[found.name] = None
        else:
            if current and not current.is_deleted:
                matrices[found.name] = current
    return matrices
