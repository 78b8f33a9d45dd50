"""Where a cluster is and how to reach it, from arguments or from a config file."""

import codecs
import os
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.theory.placement import Placement
from sparseshare.v1.transport import is_loopback, read_credentials

DEFAULT_TIMEOUT = 5.0
PathLike = str | os.PathLike[str]
_CONFIG_KEYS = {
    "nodes": list,
    "dealer": (str, dict),
    "tls": str,
    "insecure": bool,
    "timeout": (int, float),
    "colluders": int,
}


@dataclass(frozen=True)
class Endpoint:
    address: str
    name: str | None = None
    """The name that its certificate must bear, where the host alone would not tell servers apart."""


@dataclass(frozen=True)
class Settings:
    """All that a client is. It holds the path of its key, so that pickling it copies no secret."""

    nodes: tuple[Endpoint, ...]
    dealer: Endpoint | None = None
    tls: Path | None = None
    insecure: bool = False
    timeout: float = DEFAULT_TIMEOUT
    colluders: int = 1

    def __post_init__(self) -> None:
        Placement(len(self.nodes), 0)
        addresses = [node.address for node in self.nodes]
        try:
            remote = [
                each.address
                for each in filter(None, (*self.nodes, self.dealer))
                if not is_loopback(each.address)
            ]
        except ValueError as error:
            raise InvalidInputError(str(error)) from None
        if len(set(addresses)) < len(addresses):
            raise InvalidInputError(f"{max(addresses, key=addresses.count)} is listed twice")
        if remote and self.tls is None and not self.insecure:
            raise InvalidInputError(
                f"{remote[0]} is not loopback, and whoever sees the traffic sees both shares: use the config "
                "from `sparseshare init`, or pass insecure=True (--insecure) on a network that you trust"
            )
        if not isinstance(self.timeout, int | float) or not 0 < self.timeout < 1e6:
            raise InvalidInputError(f"timeout must be a positive number of seconds, not {self.timeout!r}")
        if type(self.colluders) is not int or not 1 <= self.colluders < len(self.nodes):
            raise InvalidInputError(
                f"colluders must be an integer from 1 to {len(self.nodes) - 1}, as more nodes than that "
                f"must vouch for a version, not {self.colluders!r}"
            )

    def credentials(self) -> tuple[bytes, bytes, bytes] | None:
        try:
            return read_credentials(self.tls) if self.tls else None
        except ValueError as error:
            raise InvalidInputError(str(error)) from None


def endpoints(addresses: Iterable[str] | str) -> tuple[Endpoint, ...]:
    if isinstance(addresses, str):
        addresses = [address.strip() for address in addresses.split(",")]
    if not isinstance(addresses, Iterable):
        raise InvalidInputError(f"addresses are a list of HOST:PORT, not {type(addresses).__name__}")
    return tuple(map(Endpoint, addresses))


def read_config(path: PathLike, **overrides: Any) -> Settings:
    path = Path(path)
    try:
        data = path.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        document = tomllib.loads("\n".join(data.decode("utf-16" if wide else "utf-8-sig").splitlines()))
        _check_keys(document, _CONFIG_KEYS)
        document["nodes"] = tuple(map(_endpoint, document.get("nodes", [])))
        if "dealer" in document:
            document["dealer"] = _endpoint(document["dealer"])
        if "tls" in document:
            document["tls"] = (path.parent / Path(document["tls"]).expanduser()).absolute()
        return Settings(**(document | overrides))
    except OSError as error:
        raise InvalidInputError(f"cannot read the config {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InvalidInputError(f"{path} is not UTF-8: save it again as UTF-8") from None
    except ValueError as error:
        raise InvalidInputError(f"{path}: {error}") from None


def _endpoint(entry: Any) -> Endpoint:
    if not isinstance(entry, dict):
        return Endpoint(entry)
    _check_keys(entry, {"address": str, "name": str})
    return Endpoint(entry.get("address", ""), entry.get("name"))


def _check_keys(table: dict[str, Any], kinds: dict[str, Any]) -> None:
    for key, value in table.items():
        if key not in kinds:
            raise ValueError(f"unknown key {key!r}: the keys here are {', '.join(kinds)}")
        if not isinstance(value, kinds[key]):
            raise ValueError(f"{key} cannot be a {type(value).__name__}")
