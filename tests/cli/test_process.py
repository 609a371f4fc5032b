"""What only a real process shows: pipes, signals, terminals and what gets imported."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from dro_spec.cli import console
from tests.reference import CASES

COMMAND = [sys.executable, "-m", "dro_spec"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def run(*arguments, env=(), **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    # Buffered, as for most users: a failed write then comes to light only when the buffer is flushed.
    environment = {**os.environ, "PYTHONUNBUFFERED": "", **dict(env)}
    return subprocess.run([*COMMAND, *arguments], env=environment, timeout=120, **options)


def imported(*arguments):
    lines = run(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}, check=True).stderr.decode().splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_a_command_imports_only_what_it_needs(drospec):
    heavy = {"scipy", "numba", "networkx", "matplotlib", "jinja2", "openpyxl", "dask", "pandas", "rich"}
    assert not imported("--help") & {"numpy", "pydantic", *heavy}
    assert not imported("solve", "relief_small.toml") & heavy
    assert not imported("eval", "relief_small.policy.json", "relief_small.csv") & {
        "ortools",
        "pydantic",
        *heavy,
    }


@pytest.mark.parametrize(
    "line", ["solve four_pieces.toml", "eval four_pieces.policy.json many.csv", "--help"]
)
def test_a_closed_pipe_is_quiet(drospec, line):
    drospec("solve", "four_pieces.toml")
    Path("many.csv").write_text("xi\n" + "0.5\n" * 5000)
    reading, writing = os.pipe()
    os.close(reading)
    done = run(*line.split(), stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_output_is_an_error_and_the_policy_survives(drospec):
    with open("/dev/full", "w") as full:
        done = run("solve", "four_pieces.toml", stdout=full)
    assert done.returncode == 2 and done.stderr.count(b"\n") == 1 and b"No space left" in done.stderr
    assert os.path.exists("four_pieces.policy.json")


def test_an_ascii_terminal_gets_escapes_and_data_stays_utf8(drospec):
    problem = Path("relief_small.toml").read_text().replace('"d1"', '"Łódź"')
    Path("relief_small.toml").write_text(problem, encoding="utf-8")
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    assert rb"stock[\u0141\xf3d\u017a]" in run("solve", "relief_small.toml", env=ascii_only).stdout
    points = Path("relief_small.csv").read_bytes()
    done = run("eval", "relief_small.policy.json", "-", env=ascii_only, input=points)
    assert (
        "emergency[Łódź]".encode() in done.stdout and done.stdout.count(b"\nok,") == points.count(b"\n") - 1
    )


@posix
def test_a_terminal_shows_live_bounds_and_ctrl_c_keeps_them(drospec):
    """The run has no time limit, so only Ctrl-C can give it the status `limit`."""
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [*COMMAND, "solve", CASES / "relief_20.toml", "--json", "--no-policy"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown, give_up = b"", threading.Timer(120, process.kill)
        give_up.start()
        try:
            while b"piece" not in shown:
                more = os.read(screen, 1000)
                assert more, shown
                shown += more
            process.send_signal(signal.SIGINT)
            result = json.loads(process.communicate(timeout=60)[0])
        finally:
            give_up.cancel()
            process.kill()
    os.close(screen)
    assert b"bounds" in shown and b"gap" in shown
    assert (process.returncode, result["status"]) == (4, "limit")
    assert result["lower_bound"] > 0


def test_standard_output_is_appended_to(tmp_path):
    (tmp_path / "all.txt").write_text("before\n")
    with open(tmp_path / "all.txt", "a") as stream:
        subprocess.run(
            [*COMMAND, "schema", "result", "-o", "/dev/stdout"],
            stdout=stream,
            check=True,
        )
    assert (tmp_path / "all.txt").read_text().startswith("before\n{")


def test_a_closed_pipe_on_windows(monkeypatch):
    monkeypatch.setattr(console, "_abandon", lambda stream: None)
    with pytest.raises(console.OutputError):
        console.output_failed(OSError(22, "Invalid argument"))
    monkeypatch.setattr(sys, "platform", "win32")
    console.output_failed(OSError(22, "Invalid argument"))
