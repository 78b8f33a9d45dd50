"""plan and audit."""

import sys
from pathlib import Path

import pytest

from sparseshare.client import plan

PNG = b"\x89PNG"


def test_plan_from_a_description_counts_nodes(cli, monkeypatch):
    monkeypatch.setenv("SPARSESHARE_NODES", "127.0.0.1:1,127.0.0.1:2")
    description = ["--shape", "2000x500", "--density", "0.01", "--dtype", "float32"]
    assert cli("plan", *description, "--json").json["nodes"] == 4
    flags = ["--nodes", "6", "--stragglers", "2", "--colluders", "2"]
    expected = plan(shape=(2000, 500), density=0.01, dtype="float32", nodes=6, stragglers=2, colluders=2)
    assert str(expected) in cli("plan", *description, *flags).out


@pytest.mark.parametrize("budget", ["", "--compute --max-bytes 50kB", "--compute --max-leakage 0.02"])
def test_the_flags_that_plan_prints_give_its_policy(cli, matrix, budget):
    flags = cli("plan", "m.npz", *budget.split()).out.rpartition("Flags for put and audit:")[2].split()
    recommended = cli("plan", "m.npz", *budget.split(), "--json").json["recommended"]
    settled = {"stragglers": 1, "precision": "double" if "--compute" in flags else None}
    assert cli("audit", "m.npz", *flags, "--json").json["policy"] == recommended["policy"] | settled


def test_audit_reports_on_the_policy_and_nodes_given(cli, matrix):
    assert "Verdict" in cli("audit", "m.npz").out
    report = cli("audit", "m.npz", "--nodes", "5", "--decoys", "1", "--json").json
    assert report["nodes"] == 5
    assert report["model"]["chance_real"] == pytest.approx(0.5)


def test_plots(cli, matrix):
    assert cli("plan", "m.npz", "--plot", "plan.png", "--json").json["options"]
    cli("audit", "m.npz", "--plot", "whole.png", "--scheme", "ramp")
    cli("audit", "m.npz", "--plot", "rows.png", "--scheme", "ramp", "--image-shape", "5x10")
    pictures = {Path(name).read_bytes() for name in ("plan.png", "whole.png", "rows.png")}
    assert [picture[:4] for picture in pictures] == [PNG] * 3


def test_a_missing_extra_is_named_before_the_work(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert '".[plot]"' in cli("audit", "absent.npz", "--plot", "a.png", code=9).err
