"""Every name on a cluster, from its nodes' pages."""

from dataclasses import dataclass

from sparseshare.client._cluster.cluster import Cluster, Replies
from sparseshare.client._cluster.peers import Code, Failure, Peer
from sparseshare.client._versions.survey import Current, Survey, survey, warn_of_first
from sparseshare.client._versions.verdict import Outcome, Roll, decide
from sparseshare.core.errors import InvalidInputError, SparseShareError
from sparseshare.core.format.names import check_name
from sparseshare.v1 import storage_pb2 as pb

_MAX_LIST_PAGES = 10_000
_MAX_LIST_BYTES = 1 << 29
_ENDLESS = Failure(Code.DATA_LOSS, "its listing does not end")


@dataclass(frozen=True)
class Census:
    unknown: Survey
    """The survey of any name that no node has listed."""
    surveys: list[Survey]
    """One for every other name, in order."""

    def check_enough_answered(self) -> None:
        if self.unknown.verdict.is_refusal:
            raise self.unknown.refusal()


def take_census(cluster: Cluster, *, hasty: bool = False) -> Census:
    """Hear every node, or if `hasty`, so many that the rest could not prove a name that they do not list."""
    ids: dict[Peer, str] = {}
    listings: dict[Peer, dict[str, pb.Listing]] = {peer: {} for peer in cluster.nodes}
    rest = Replies()
    tokens, sizes = dict.fromkeys(cluster.nodes, ""), dict.fromkeys(cluster.nodes, 0)

    def is_enough(replies: Replies) -> bool:
        pending, down = len(rest.pending | replies.pending), len(rest.failed | replies.failed)
        return (
            hasty
            and decide([], Roll(len(listings) - pending - down, pending, down)).outcome is Outcome.ANSWER
        )

    for _ in range(_MAX_LIST_PAGES):
        requests = {peer: pb.ListRequest(page_token=token) for peer, token in tokens.items()}
        replies = cluster.ask("List", requests, is_enough)
        rest.failed |= replies.failed
        rest.pending |= replies.pending
        for peer, page in replies.ok.items():
            ids[peer] = page.node_id
            listings[peer] |= {listing.name: listing for listing in page.listings}
            sizes[peer] += page.ByteSize()
            if sizes[peer] > _MAX_LIST_BYTES or "" < page.next_page_token <= tokens[peer]:
                rest.failed[peer] = _ENDLESS
        tokens = {
            p: page.next_page_token
            for p, page in replies.ok.items()
            if page.next_page_token and p not in rest.failed
        }
        if not tokens:
            break
    rest.failed |= dict.fromkeys(tokens, _ENDLESS)
    whole = {peer: named for peer, named in listings.items() if peer not in rest.failed.keys() | rest.pending}

    def of(name: str) -> Survey:
        answers = {peer: (ids[peer], named.get(name, pb.Listing())) for peer, named in whole.items()}
        return Survey.of(name, answers, rest, cluster.vouchers)

    if of("").verdict.outcome is Outcome.WAIT:  # A node failed after another had been skipped.
        return take_census(cluster)
    names = sorted({name for named in whole.values() for name in named})
    return Census(of(""), [of(name) for name in names if _is_name(name)])


def _is_name(name: str) -> bool:
    try:
        return bool(check_name(name))
    except InvalidInputError:
        return False


def live_matrices(cluster: Cluster, *, hasty: bool = False) -> dict[str, Current | None]:
    """Every matrix that is not deleted. One that cannot be opened has None."""
    census = take_census(cluster, hasty=hasty)
    census.check_enough_answered()
    matrices: dict[str, Current | None] = {}
    doubts = [census.unknown.doubt]
    for found in census.surveys:
        if found.verdict.outcome is Outcome.WAIT or found.verdict.claimed:
            found = survey(cluster, found.name, failed=found.failures)
        doubts.append(found.doubt)
        try:
            current = found.current
        except SparseShareError as error:
            matrices[found.name] = None
            if found.failures:  # Its latest version may well be a deletion.
                doubts.append(str(error))
        else:
            if current and not current.is_deleted:
                matrices[found.name] = current
    warn_of_first(doubts)
    return matrices
