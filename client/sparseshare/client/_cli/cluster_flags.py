"""Which cluster a command talks to."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from sparseshare.client._cli.groups import VERBOSE_HELP, flags_in
from sparseshare.client._cli.output import log_as_lines, shell_line
from sparseshare.core import errors
from sparseshare.core.errors import InvalidInputError

if TYPE_CHECKING:
    from sparseshare.client._client import Client
    from sparseshare.client._settings import Settings

_NEW_LOCAL_NODES = 4
_VARIABLES = {"nodes": "SPARSESHARE_NODES", "config": "SPARSESHARE_CONFIG", "local": "SPARSESHARE_LOCAL"}
_NEXT_COMMANDS = {
    errors.NotFoundError: ("ls", "the stored names"),
    errors.UnavailableError: ("status", "the state of each node"),
    errors.CorruptionError: ("verify", "what is damaged"),
    errors.ConflictError: ("ls", "what is stored now"),
}
_flag = flags_in("The cluster: one of --nodes, --config and --local")


@dataclass(frozen=True)
class ClusterFlags:
    nodes: Annotated[str | None, _flag("HOST:PORT,...", "The nodes. Or set SPARSESHARE_NODES.")] = None
    config: Annotated[str | None, _flag("FILE", "A config from init. Or set SPARSESHARE_CONFIG.")] = None
    local: Annotated[
        str | None, _flag("DIR", "Run nodes here for this command, as a trial. Or set SPARSESHARE_LOCAL.")
    ] = None
    tls: Annotated[str | None, _flag("DIR", "A folder with ca.pem, cert.pem and key.pem.")] = None
    insecure: Annotated[bool, _flag(None, "Allow plaintext off loopback.", "--insecure")] = False
    dealer: Annotated[str | None, _flag("HOST:PORT", "Encode through this dealer.")] = None
    timeout: Annotated[float | None, _flag("SECONDS", "When a silent node counts as down.")] = None
    verbose: Annotated[bool, _flag(None, VERBOSE_HELP, "-v", "--verbose")] = False

    def choice(self) -> tuple[str, str]:
        """Which of nodes, config and local names the cluster, and its value."""
        flags = {kind: value for kind in _VARIABLES if (value := getattr(self, kind)) is not None}
        chosen = flags or {kind: value for kind, name in _VARIABLES.items() if (value := os.getenv(name))}
        if len(chosen) > 1:
            names = " and ".join(f"--{kind}" if flags else _VARIABLES[kind] for kind in chosen)
            raise InvalidInputError(f"{names} each name a cluster: keep one")
        if not chosen or not all(chosen.values()):
            error = InvalidInputError("no cluster is given")
            error.add_note("for a first try, add `--local DIR`, which runs nodes on this machine")
            error.add_note("for your own nodes, run `sparseshare init`, then add `--config FILE`")
            error.add_note("for nodes that run already, add `--nodes HOST:PORT,...`")
            raise error
        if "local" in chosen and self.tls:
            raise InvalidInputError("local nodes use no TLS: leave out --tls")
        return chosen.popitem()

    def has_dealer(self) -> bool:
        kind, value = self.choice()
        return bool(self.dealer or (kind == "config" and self._settings(kind, value).dealer))

    def command(self, verb: str, *names: str) -> str:
        """How to run another command on the same cluster."""
        words = ["sparseshare", verb]
        for flag in (*_VARIABLES, "tls"):
            if value := getattr(self, flag):
                words += [f"--{flag}", value]
        if self.insecure:
            words.append("--insecure")
        if any(name.startswith("-") for name in names):
            words.append("--")
        return shell_line(*words, *names)

    @contextmanager
    def connect(self, *, create: bool = False) -> Iterator["Client"]:
        """`create` allows a --local folder that has no nodes yet."""
        kind, value = self.choice()

        from sparseshare.client._client import Client
        from sparseshare.client._cluster.local import LocalCluster

        with ExitStack() as stack:
            if self.verbose:
                stack.enter_context(log_as_lines())
            if kind == "local":
                folder = _path(value)
                local = stack.enter_context(LocalCluster(_local_nodes(folder, create), data=folder))
                kind, value = "nodes", ",".join(local.addresses)
            client = stack.enter_context(Client._of(self._settings(kind, value)))
            try:
                yield client
            except errors.SparseShareError as error:
                if type(error) in _NEXT_COMMANDS:
                    verb, shows = _NEXT_COMMANDS[type(error)]
                    error.add_note(f"`{self.command(verb)}` shows {shows}")
                raise

    def _settings(self, kind: str, value: str) -> "Settings":
        from sparseshare.client._settings import Endpoint, Settings, endpoints, read_config

        changes: dict[str, Any] = {"insecure": True} if self.insecure else {}
        if self.tls:
            changes["tls"] = _path(self.tls).absolute()
        if self.timeout is not None:
            changes["timeout"] = self.timeout
        if self.dealer:
            changes["dealer"] = Endpoint(self.dealer)
        if kind == "nodes":
            return Settings(endpoints(value), **changes)
        dealer = changes.pop("dealer", None)
        settings = read_config(_path(value), **changes)
        # A dealer that the config knows keeps the name on its certificate.
        known = dealer is None or (settings.dealer and settings.dealer.address == self.dealer)
        return settings if known else replace(settings, dealer=dealer)


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def _local_nodes(folder: Path, create: bool) -> int:
    if folder.exists() and not folder.is_dir():
        raise InvalidInputError(f"--local takes a folder, and {folder} is a file")
    # A node whose data folder is lost still counts, by its log, so that `repair` can refill it.
    found = (re.fullmatch(r"node-([0-9]{1,3})(\.log)?", path.name) for path in folder.glob("node-*"))
    if numbers := [int(match[1]) for match in found if match]:
        return max(numbers) + 1
    if not create:
        error = InvalidInputError(f"{folder} {'holds no nodes' if folder.exists() else 'does not exist'}")
        error.add_note(
            f"`{shell_line('sparseshare', 'put', 'FILE', '--local', folder)}` starts a store there"
        )
        raise error
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    # The last node is marked first, so that an interrupted start does not leave a smaller cluster.
    (folder / f"node-{_NEW_LOCAL_NODES - 1}.log").touch()
    return _NEW_LOCAL_NODES
