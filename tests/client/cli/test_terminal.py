"""Help, mistakes, signals, pipes and progress bars."""

import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import psutil
import pytest

from harness import random_matrix
from sparseshare.client import write_matrix
from sparseshare.client._cli.exits import ExitCode
from sparseshare.client._cli.output import say
from sparseshare.client._cli.progress import percent_so_far

PROGRAM = [sys.executable, "-m", "sparseshare.client"]
COMMANDS = ["demo", "put", "get", "ls", "info", "rm", "status", "verify", "repair", "plan", "audit", "init"]
COMMANDS += ["append", "compact"]


def test_help_has_examples_and_loads_no_heavy_library():
    script = f"""
import sys
from sparseshare.client._cli import main
for arguments in [[], ["--version"], ["--help"], *([command, "--help"] for command in {COMMANDS})]:
    assert main(arguments) == 0
assert not {{"numpy", "scipy", "grpc"}} & set(sys.modules)
"""
    shown = subprocess.run(
        [sys.executable, "-c", script], check=True, stdout=subprocess.PIPE, text=True
    ).stdout
    assert shown.count("Examples:") == len(COMMANDS) + 2
    assert f"sparseshare {version('sparseshare')}\n" in shown


def test_the_manual_lists_every_exit_code():
    manual = (Path(__file__).parents[3] / "docs" / "cli.md").read_text()
    assert list(map(int, re.findall(r"^\| (\d+) \|", manual, re.MULTILINE))) == list(ExitCode)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("pot", "`sparseshare --help`"),
        ("put", "`sparseshare put --help`"),
        ("put absent.csv --local s", "absent.csv"),
        ("put m.npz --local m.npz", "is a file"),
        ("put m.npz --local s --name=", "a name is"),
        ("put m.npz --local s --decoys many", "--decoys"),
        ("put m.npz --local s --sparsity 1,2,3", "--sparsity"),
        ("put m.npz --local s --colluders 2", "--scheme packed"),
        ("put m.npz --local s --delimiter tab", "does not apply"),
        ("get m -o m.xlsx --local s", "--format"),
        ("get m -o a.npz --rows 5-9 --local s", "--rows is A:B"),
        ("ls --nodes 4", "nodes"),
        ("ls --config absent.toml", "absent.toml"),
        ("ls --local s --tls t", "--tls"),
        ("plan", "--shape and --density"),
        ("plan m.npz --density 0.1", "either"),
        ("plan --shape 9x9 --density 0.1 --key a", "--key"),
        ("plan m.npz --max-bytes lots", "500MB"),
        ("audit m.npz --image-shape 5x10", "--plot"),
        ("audit m.npz --plot a.png --image-shape 5", "28x28"),
        ("audit m.npz --plot absent/a.png", "does not exist"),
        ("demo --key a", "FILE"),
    ],
)
def test_a_mistake_gets_a_message(cli, matrix, command, cause):
    outcome = cli(*command.split(), code=2)
    assert outcome.err.startswith("error: ")
    assert cause in outcome.err
    assert not outcome.out


def test_an_error_of_the_system_gets_a_message(cli, matrix):
    assert "Not a directory" in cli("put", "m.npz", "--local", "m.npz/store", code=1).err


@pytest.mark.parametrize("argument", ["--help", "--version"])
def test_a_closed_pipe_is_quiet(argument):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        done = subprocess.run([*PROGRAM, argument], stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")


def test_an_encoding_that_lacks_a_character(connected, matrix, name):
    done = subprocess.run(
        [*PROGRAM, "put", "m.npz", "--name", f"{name}行"],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\u884c: 60 \xd7 50" in done.stdout


def on_terminal(*arguments, watch=lambda screen, process: None):
    """The exit code, and all that reached the terminal. `watch` sees the screen as it grows."""
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    screen = b""
    with subprocess.Popen([*PROGRAM, *arguments], stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while data := os.read(ours, 1 << 16):
                screen += data
                watch(screen, process)
    os.close(ours)
    return process.returncode, screen.decode()


def test_ctrl_c_stops_local_nodes(request):
    # A shell starts a background job with SIGINT ignored, which the program would inherit.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    write_matrix("large.npz", random_matrix((4000, 4000), 0.01))
    nodes = []

    def interrupt(screen, process):
        if b"Storing" in screen and not nodes:
            nodes.extend(psutil.Process(process.pid).children())
            process.send_signal(signal.SIGINT)

    code, screen = on_terminal("put", "large.npz", "--decoys", "50", "--local", "store", watch=interrupt)
    assert code == 130
    assert screen.endswith("interrupted\r\n")
    assert "Traceback" not in screen
    assert "100%" not in screen
    assert screen.rindex("\x1b[?25h") > screen.rindex("\x1b[?25l"), "the cursor is shown again"
    assert len(nodes) == 4
    assert not any(node.is_running() for node in nodes)


def test_a_bar_is_never_rounded_up():
    assert [percent_so_far(done, 1000) for done in (0, 509, 996, 1000)] == [0, 50, 99, 99]
    assert percent_so_far(0, 0) == percent_so_far(5, None) == 0


def test_the_bar_of_put_is_full_only_after_the_commit(cluster, tap, name):
    write_matrix("tall.npz", random_matrix((1000, 20)))
    taps, _ = tap(cluster.addresses)
    events = []
    for each in taps:
        each.on_response = lambda method, message, context: events.append(method)

    def watch(screen, process):
        if b"100%" in screen:
            events.append("full")

    nodes = ",".join(each.address for each in taps)
    code, screen = on_terminal("put", "tall.npz", "--name", name, "--nodes", nodes, watch=watch)
    assert code == 0
    assert "Storing" in screen
    assert events[: events.index("full")].count("Commit") >= 3


@pytest.mark.long
def test_the_bar_of_get_is_full_only_once_the_file_is_written(cli, connected, client, name):
    client.put(name, random_matrix(dtype="complex128"))
    existed = []

    def watch(screen, process):
        if b"100%" in screen:
            existed.append(Path("copy.npz").exists())

    assert on_terminal("get", name, "-o", "copy.npz", watch=watch)[0] == 0
    assert existed[0]
    # The download ends well, and then svmlight cannot hold complex numbers.
    code, screen = on_terminal("get", name, "-o", "copy.svm")
    assert code == 2
    assert "Fetching" in screen
    assert "100%" not in screen
    assert cli("get", name, "-o", "piped.npz").err == ""


def narrow_terminal(monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)


def test_every_command_fits_80_columns_and_leads_with_what_matters(cli, connected, matrix, name, monkeypatch):
    narrow_terminal(monkeypatch, 80)
    monkeypatch.setenv("TERM", "dumb")  # No progress bar.
    leads = {
        f"put m.npz --name {name} --scheme spread": f"{name}: 60 × 50",
        f"put m.npz --name {name} --overwrite --pad optimal --decoys 0.5 --compute": f"{name}: 60 × 50",
        f"append {name} m.npz": f"{name}: 120 × 50",
        f"verify {name}": "1 matrix checked",
        "plan --shape 2000000x500000 --density 0.001 --dtype int8 --compute --max-bytes 1GB": "No rec",
        "plan m.npz --max-leakage 0.000123": "Recommended: ",
        "audit m.npz --decoys 1 --shuffle --compute --precision single": "Verdict: ",
        "init cluster --nodes first.example.org:7001,second.example.org:7001": "Created",
        **{f"{command} --help": "Usage" for command in ("", *COMMANDS)},
    }
    for arguments, lead in leads.items():
        outcome = cli(*arguments.split())
        assert outcome.out.startswith(lead), arguments
        assert [line for line in (outcome.out + outcome.err).splitlines() if len(line) > 80] == []
        assert not re.search("<[a-z ]+>", outcome.out)


def test_a_long_cell_goes_on_under_itself_and_a_command_can_still_be_pasted(monkeypatch, capsys):
    narrow_terminal(monkeypatch, 50)
    command = "  sparseshare-server node --listen first.example.org:7001 --data cluster/data/node-1"
    say(f"m  stale  it lacks the last write, and so run `sparseshare repair`\n{command}")
    row, rest, *folded = capsys.readouterr().out.splitlines()
    assert (row, rest) == ("m  stale  it lacks the last write, and so run", " " * 10 + "`sparseshare repair`")
    assert ([line[-1] for line in folded], " ".join(folded).replace("\\", "").split()) == (
        ["\\", "\\", "1"],
        command.split(),
    )
