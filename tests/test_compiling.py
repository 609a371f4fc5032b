"""Compiled kernels are optional, and their cache is not taken on trust."""

import os
import subprocess
import sys

KERNEL = """
from dro_spec.compiling import compiled

@compiled
def double(number):
    return 2 * number

def warm():
    double(1.0)
"""
ASK = """
import sys
sys.path.append(sys.argv[1])
from dro_spec.compiling import available
from dro_spec.deadline import Deadline
print(available("kernel", ["double"], "kernel", Deadline(), wait=sys.argv[2] == "wait"))
"""


def test_the_cache_and_the_process_that_fills_it(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "kernel.py").write_text(KERNEL)
    (tmp_path / "code" / "ask.py").write_text(ASK)
    (tmp_path / "random.py").write_text("open('ran', 'w')")

    def ask(how, **variables):
        command = [sys.executable, tmp_path / "code" / "ask.py", tmp_path / "code", how]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | variables, text=True).strip()

    assert ask("wait", NUMBA_DISABLE_JIT="1") == "False"
    assert ask("wait") == "True" and not (tmp_path / "ran").exists()
    assert ask("at once") == "True"
    assert ask("at once", NUMBA_CPU_NAME="generic") == "False"  # the cache is for another processor
