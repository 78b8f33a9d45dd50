"""Choosing a cluster, checking its health, and setting one up."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from cryptography import x509

from certificates import new_cluster
from harness import is_same
from sparseshare.client import read_matrix
from sparseshare.v1 import rights


def test_without_a_cluster_the_error_says_how_to_start(cli):
    message = cli("ls", code=2).err
    assert "--local DIR" in message
    assert "sparseshare init" in message


def test_one_cluster_is_chosen_and_a_flag_beats_a_variable(cli, cluster, client, matrix, name, monkeypatch):
    client.put(name, matrix)
    nodes = ",".join(cluster.addresses)
    Path("c.toml").write_text(f"nodes = {json.dumps(cluster.addresses)}")
    assert "--nodes and --local" in cli("ls", "--nodes", nodes, "--local", "x", code=2).err
    monkeypatch.setenv("SPARSESHARE_CONFIG", "c.toml")
    assert name in cli("info", name).out
    assert "timeout must be" in cli("info", name, "--timeout", "0", code=2).err
    monkeypatch.setenv("SPARSESHARE_LOCAL", "absent")
    assert "SPARSESHARE_CONFIG and SPARSESHARE_LOCAL" in cli("ls", code=2).err
    assert name in cli("info", name, "--nodes", nodes).out


@pytest.mark.parametrize("command", ["ls", "info a", "get a -o a.npz", "rm a", "status", "verify", "repair"])
def test_only_put_creates_a_local_folder(cli, command):
    assert "typo does not exist" in cli(*command.split(), "--local", "typo", code=2).err
    assert not Path("typo").exists()


def test_a_failed_read_creates_no_local_folder(cli):
    cli("put", "absent.csv", "--local", "store", code=2)
    assert not Path("store").exists()


def test_local_nodes_last_one_command_and_keep_their_data(cli, matrix):
    before = set(psutil.Process().children())
    assert cli("put", "m.npz", "--local", "store", "--json").json["nodes"] == 4
    shutil.rmtree("store/node-3")
    report = cli("repair", "--local", "store", "--json").json
    assert [problem["name"] for problem in report["repaired"]] == ["m"]
    assert set(psutil.Process().children()) <= before


def test_a_local_folder_keeps_its_number_of_nodes(cli, matrix):
    for node in range(2):
        Path(f"store/node-{node}").mkdir(parents=True)
    assert cli("put", "m.npz", "--local", "store", "--json").json["nodes"] == 2


def test_damage_and_lost_nodes(cli, start, matrix, monkeypatch):
    rig, _ = start()
    monkeypatch.setenv("SPARSESHARE_NODES", ",".join(rig.addresses))
    assert "sparseshare put FILE" in cli("ls").err
    cli("put", "m.npz")
    assert cli("status", "--json").json["ok"]
    assert "all whole" in cli("verify").out
    cli("verify", "absent", code=3)

    rig.rot(1, "m")
    found = cli("verify", "m", "--json", code=7)
    assert {problem["node"] for problem in found.json["problems"]} == {rig.addresses[1]}
    assert "`sparseshare repair m`" in found.err
    assert "1 repaired" in cli("repair").out
    cli("verify")

    cli("put", "m.npz", "--name", "lost")
    for node in range(4):
        rig.forge(node, "lost")
    assert "`sparseshare verify`" in cli("get", "lost", "-o", "copy.npz", code=6).err
    cli("rm", "lost")

    rig.kill(0)
    assert "1 node did not answer" in cli("status", code=7).err
    cli("repair", code=7)
    assert "degraded" in cli("ls").out
    cli("put", "m.npz", "--name", "b", "--require-all", code=5)
    assert rig.addresses[0] in cli("put", "m.npz", "--name", "b").err

    rig.kill(1)
    rig.kill(2)
    assert "`sparseshare status`" in cli("get", "m", "-o", "copy.npz", code=5).err
    assert not Path("copy.npz").exists()


def free_addresses(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]


@pytest.mark.long
def test_the_commands_that_init_prints_start_a_tls_cluster(cli, matrix):
    *nodes, dealer = free_addresses(3)
    folder = "ann's $cluster"
    printed = cli("init", folder, "--nodes", ",".join(nodes), "--dealer", dealer).out
    commands = [line.strip() for line in printed.splitlines() if line.startswith("  sparseshare")]
    assert len(commands) == 4
    assert "authority" in printed
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with ExitStack() as stack:
        servers = []
        for command in commands[:-1]:
            server = subprocess.Popen(
                ["bash", "-c", f"exec {command}"], env=environment, stdout=subprocess.PIPE
            )
            servers.append(stack.enter_context(server))
            stack.callback(server.terminate)
        assert all(server.stdout.readline().startswith(b"listening on") for server in servers)
        subprocess.run(["bash", "-c", commands[-1]], env=environment, check=True)
        cli("put", "m.npz", "--config", f"{folder}/cluster.toml")
        cli("ls", "--nodes", ",".join(nodes), code=5)

        config = Path(cli("init", folder, "--add-client", "bob", "--json").json["config"])
        old = (config.parent / "cert.pem").read_bytes()
        assert commands[0] in cli("init", folder, "--renew").out
        assert (config.parent / "cert.pem").read_bytes() != old
        config.parent.rename("bob")
        cli("get", "m", "-o", "copy.npz", "--config", "bob/cluster.toml")
        assert is_same(read_matrix("copy.npz"), matrix)
        assert cli("info", "m", "--nodes", ",".join(nodes), "--tls", "bob", "--json").json["nodes"] == 2
    cli("init", folder, "--nodes", ",".join(nodes), code=4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "give one of"),
        ("--renew --add-client a", "give one of"),
        ("--revoke a --add-client a", "give one of"),
        ("--renew --read-only", "goes with --add-client"),
        ("--revoke a", "holds no cluster"),
        ("--renew", "holds no cluster"),
        ("--renew --dealer 127.0.0.1:1", "goes with --nodes"),
        ("--nodes a,b", "HOST:PORT"),
    ],
)
def test_init_refuses_mistakes_and_writes_nothing(cli, flags, cause):
    assert cause in cli("init", *flags.split(), code=2).err
    assert not list(Path().iterdir())


@pytest.fixture
def folder(empty_folder_and_no_cluster):
    return new_cluster(Path("cluster"), dealer=True)


def certificate(folder):
    return x509.load_pem_x509_certificate((folder / "cert.pem").read_bytes())


def revoked_at(server):
    return rights.read_revocations(server, [certificate(server.parents[1] / "authority")])


def test_a_read_only_client_stays_so_whatever_becomes_of_its_folder(cli, folder):
    assert "change none" in cli("init", "--add-client", "ann", "--read-only").out
    ann, renamed = folder / "clients" / "ann", folder / "clients" / "renamed"
    ann.rename(renamed)
    assert "has a read-only certificate" in cli("init", "--add-client", "ann", code=4).err
    ann.mkdir()
    cli("init", "--renew")
    clients = (ann, renamed, folder / "clients" / "owner")
    assert [rights.is_read_only(certificate(client)) for client in clients] == [True, True, False]
    (folder / "authority" / "clients.json").write_text("{")
    assert "clients.json is damaged" in cli("init", "--renew", code=2).err


def test_revoke_says_what_to_copy_where(cli, folder):
    for client in ("ann", "bob"):
        cli("init", "--add-client", client)
    printed = cli("init", "--revoke", "ann").out
    assert "cluster/servers/node-2/revoked.json goes to 127.0.0.1:2" in printed
    assert "SIGHUP" in printed
    shutil.rmtree(folder / "clients" / "bob")
    servers = cli("init", "--revoke", "bob", "--json").json["servers"]
    assert [revoked_at(Path(server["file"]).parent) for server in servers] == [{"ann", "bob"}] * 3
    assert cli("init", "--revoke", "ann").out == printed
    assert "Set its `tls`" in cli("init", "--revoke", "owner").out


def test_a_revoked_client_is_never_issued_a_certificate_again(cli, folder):
    cli("init", "--add-client", "ann")
    cli("init", "--revoke", "ann")
    ann = folder / "clients" / "ann"
    old, renamed = certificate(ann), ann.rename(ann.with_name("renamed"))
    assert "revoked" in cli("init", "--add-client", "ann", code=4).err
    ann.mkdir()
    # As if the authority came back from an older copy, and a node had been replaced.
    (folder / "authority" / "revoked.json").unlink()
    shutil.rmtree(folder / "servers" / "node-1")
    cli("init", "--renew")
    assert (certificate(renamed), list(ann.iterdir())) == (old, [])
    assert revoked_at(folder / "servers" / "node-1") == {"ann"}
    (folder / "authority" / "revoked.json").write_text("")
    assert "copy it back" in cli("init", "--renew", code=2).err


def test_a_client_from_before_there_was_a_record_can_be_revoked(cli, folder):
    cli("init", "--add-client", "ann")
    (folder / "authority" / "clients.json").unlink()
    renamed = (folder / "clients" / "ann").rename(folder / "clients" / "renamed")
    assert "was issued to 'ann'" in cli("init", "--revoke", "renamed", code=2).err
    assert "make the empty folder" in cli("init", "--revoke", "ann", code=2).err
    renamed.with_name("ann").mkdir()
    cli("init", "--revoke", "ann")
    assert revoked_at(folder / "servers" / "dealer") == {"ann"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("onwer", "the clients are owner"),
        ("node-1", "is a server"),
        ("dealer", "is a server"),
        ("..", "letters"),
    ],
)
def test_only_a_known_client_is_revoked(cli, folder, name, cause):
    assert cause in cli("init", "--revoke", name, code=2).err
    assert not list(folder.rglob("revoked.json"))
