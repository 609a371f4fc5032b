"""Shell completion, in a real bash whose home is a scratch folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix" or not shutil.which("bash"), reason="needs bash")


def bash(script, home):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        # With a command left to run, bash stays the parent by which the shell is recognised.
        ["bash", "--norc", "-c", f"{script}\nexit $?"],
        env={**os.environ, "HOME": str(home), "PATH": path},
        stdin=subprocess.DEVNULL,
        cwd=home,
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    assert bash("drospec --install-completion", folder).returncode == 0
    return folder


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("ve", ["verify"]),
        ("generate re", ["relief"]),
        ("solve stock.toml --time", ["--time-limit"]),
        ("solve stock.toml --gap wrong --help --no-p", ["--no-policy"]),
        ("solve stock.toml --method f", ["full-vertex"]),
        ("export stock.policy.json --to ''", ["c", "javascript", "python"]),
        ("schema po", ["policy"]),
        ("solve sto", []),  # which leaves file names to the shell
    ],
)
def test_the_installed_script_completes(home, line, words):
    script = f"""
        source ~/.bashrc
        COMP_WORDS=(drospec {line})
        COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        _drospec_completion drospec
        echo "${{COMPREPLY[@]}}"
    """
    done = bash(script, home)
    assert (done.stdout.split(), done.stderr) == (words, "")


def test_the_script_is_shown_without_being_installed(tmp_path):
    done = bash("source <(drospec --show-completion; true) && complete -p drospec", tmp_path)
    assert "_drospec_completion drospec" in done.stdout and not os.listdir(tmp_path)


def test_a_home_that_cannot_be_written_is_bad_input(tmp_path):
    (tmp_path / ".bashrc").mkdir()
    done = bash("drospec --install-completion", tmp_path)
    assert done.returncode == 2 and done.stderr.startswith("error: cannot write")
