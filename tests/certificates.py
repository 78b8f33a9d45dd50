"""Clusters with mutual TLS, and certificates whose dates a test chooses."""

import datetime
import signal
import time

import grpc
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from harness import NO_PROXY
from sparseshare.client._cluster.authority import Authority
from sparseshare.client._cluster.certificates import CONFIG, create_cluster, server_folder
from sparseshare.client._cluster.local import ServerProcess, stop_all
from sparseshare.client._settings import endpoints, read_config

PATIENCE = 60


def new_cluster(folder, nodes=2, dealer=False):
    """A cluster's folder whose servers have not started, and have no real ports yet."""
    addresses = [f"127.0.0.1:{port}" for port in range(1, nodes + 2)]
    create_cluster(folder, endpoints(addresses[:-1]), addresses[-1] if dealer else None)
    return folder


def redate(cluster, holder, *, ends, begins=-400):
    """Sign `holder` ("clients/owner", "servers/node-1" or "authority") again, with dates in days from now.

    Returns the day of its end. A server takes an expired certificate only at a restart.
    """
    authority, path = Authority.read(cluster / "authority"), cluster / holder / "cert.pem"
    old, now = x509.load_pem_x509_certificate(path.read_bytes()), datetime.datetime.now(datetime.UTC)
    first, last = (now + datetime.timedelta(days=days) for days in (begins, ends))
    builder = x509.CertificateBuilder(
        old.issuer, old.subject, old.public_key(), x509.random_serial_number(), first, last
    )
    for extension in old.extensions:
        builder = builder.add_extension(extension.value, extension.critical)
    signed = builder.sign(authority.key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
    for target in (path, *(cluster.rglob("ca.pem") if holder == "authority" else ())):
        target.write_bytes(signed)
    return f"{last:%Y-%m-%d}"


def dial(endpoint, credentials):
    """A channel with a connection of its own, which buffers little of a stream that is not being read."""
    options = [*NO_PROXY, ("grpc.use_local_subchannel_pool", 1), ("grpc.http2.bdp_probe", 0)]
    if credentials is None:
        return grpc.insecure_channel(endpoint.address, options)
    options += [("grpc.ssl_target_name_override", endpoint.name)] if endpoint.name else []
    return grpc.secure_channel(endpoint.address, grpc.ssl_channel_credentials(*credentials), options)


class TlsCluster:
    """Runs the servers of a `new_cluster`, and puts their ports in its configs. The dealer comes last."""

    def __init__(self, folder, options=()):
        self.folder, self.config, self._options = folder, folder / CONFIG, options
        self.settings = read_config(self.config)
        self._servers = []
        try:
            for server in range(len(self.endpoints)):
                self._servers.append(self._launch(server, "127.0.0.1:0"))
            addresses = [server.wait_for_address() for server in self._servers]
        except BaseException:
            stop_all(self._servers)
            raise
        for config in folder.rglob(CONFIG):
            text = config.read_text()
            for endpoint, address in zip(self.endpoints, addresses, strict=True):
                text = text.replace(f'"{endpoint.address}"', f'"{address}"')
            config.write_text(text)
        self.settings = read_config(self.config)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        stop_all(self._servers)

    @property
    def endpoints(self):
        return list(filter(None, (*self.settings.nodes, self.settings.dealer)))

    def tls(self, server):
        return server_folder(self.folder, self.endpoints[server])

    def data(self, server):
        return self.folder.with_name(f"{self.folder.name}-{self.tls(server).name}")

    def log(self, server):
        return self.data(server).with_suffix(".log").read_text()

    def process(self, server):
        return self._servers[server].process

    def restart(self, server):
        stop_all([self._servers[server]])
        self._servers[server] = self._launch(server, self.endpoints[server].address)
        self._servers[server].wait_for_address()

    def hang_up(self, server):
        """Send SIGHUP, and give what the server logs until it has read its folder again."""
        before, deadline = len(self.log(server)), time.monotonic() + PATIENCE
        self.process(server).send_signal(signal.SIGHUP)
        while "revoked clients:" not in self.log(server)[before:]:
            assert self.process(server).poll() is None, "SIGHUP ended the server"
            assert time.monotonic() < deadline, "the server never read its folder again"
            time.sleep(0.02)
        return self.log(server)[before:]

    def _launch(self, server, address):
        is_dealer = self.endpoints[server] == self.settings.dealer
        role = ["dealer"] if is_dealer else ["node", "--data", self.data(server)]
        arguments = [*role, "--listen", address, "--tls", self.tls(server), *self._options]
        return ServerProcess(list(map(str, arguments)), self.data(server).with_suffix(".log"))
