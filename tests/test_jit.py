"""Compiled kernels are optional, and their cache is not taken on trust."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from dro_spec.core.jit import compiled

@compiled
def double(number):
    return 2 * number

def warm():
    double(1.0)
"""
ASK = """
import sys
sys.path.append(sys.argv[1])
from dro_spec.core.jit import available
from dro_spec.core.deadline import Deadline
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


WITHOUT_PRIVATE_CACHE = """
import kernel
from numba.core.caching import Cache
from dro_spec.core.deadline import Deadline
from dro_spec.core.jit import available
index_key, Cache._index_key = Cache._index_key, None
ready = available("kernel", ["double"], "kernel", Deadline()), bool(kernel.double.signatures)
Cache._index_key = index_key
print(*ready, kernel.double(2.0), len(kernel.double.stats.cache_hits))
"""


def test_numba_loads_the_kernel_itself_if_its_cache_cannot_be_read(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "ask.py").write_text(WITHOUT_PRIVATE_CACHE)
    for _ in range(2):  # with an empty cache, and with a full one
        output = subprocess.check_output([sys.executable, tmp_path / "ask.py"], text=True)
        assert output.split() == ["True", "False", "4.0", "1"]


IMPORTING = """
from dro_spec.core.jit import compiled
from helpers import scaled
from limits import FLOOR

@compiled
def answer(number):
    return max(scaled(number), FLOOR)
"""
HELPERS = """
from numba.extending import register_jitable
from limits import FACTOR

@register_jitable
def scaled(number):
    return FACTOR * number + %d
"""


def test_the_cache_follows_imported_constants_and_functions(tmp_path):
    (tmp_path / "kernel.py").write_text(IMPORTING)

    def answer(floor, factor, offset):
        (tmp_path / "limits.py").write_text(f"FLOOR, FACTOR = {floor}, {factor}")
        (tmp_path / "helpers.py").write_text(HELPERS % offset)
        script = "from kernel import answer; print(answer(1), len(answer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path, text=True).split()

    assert answer(0, 2, 0) == ["2", "0"]
    assert answer(0, 2, 0) == ["2", "1"]
    assert [answer(*own)[0] for own in ((5, 2, 0), (0, 3, 0), (0, 2, 7))] == ["5", "3", "9"]


INTERRUPT = """
import os, signal
from dro_spec.core import jit
from dro_spec.core.deadline import Deadline
signal.signal(signal.SIGINT, lambda *_: None)
jit.available("kernel", ["double"], "kernel", Deadline(), wait=False)
os.killpg(0, signal.SIGINT)
print(jit.available("kernel", ["double"], "kernel", Deadline()))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_spares_the_compiler(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "interrupt.py").write_text(INTERRUPT)
    command = [sys.executable, tmp_path / "interrupt.py"]
    assert subprocess.check_output(command, text=True, start_new_session=True).strip() == "True"


@pytest.mark.parametrize(
    ("module", "kernel"),
    [
        ("kernels.dual_simplex.kernel", "solve"),
        ("methods.epg.oracles.equilibrium.kernel", "explore"),
        ("methods.parametric.compiled.kernels", "expand"),
        ("policy.pivoting.compiled", "react"),
    ],
)
def test_the_name_of_a_cache_does_not_depend_on_what_else_is_loaded(module, kernel):
    """Otherwise a solve misses what the compiling process has cached, and compiles past its time limit."""
    show = f"from dro_spec.{module} import {kernel}; print({kernel}.py_func.__qualname__)"
    alone, after_the_rest = (
        subprocess.run(
            [sys.executable, "-c", first + show], capture_output=True, text=True, check=True
        ).stdout
        for first in ("", "import dro_spec; dro_spec.solve, dro_spec.report, dro_spec.load_policy; ")
    )
    assert alone == after_the_rest != ""
