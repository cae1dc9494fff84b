"""What a run loads, each in a process of its own."""

import subprocess
import sys

from locations import TESTS


def run(code, folder):
    code = f"import sys; sys.path.append({str(TESTS)!r})\n{code}"
    return subprocess.check_output([sys.executable, "-P", "-c", code], cwd=folder, text=True).split()


def test_compiling_ahead_covers_the_kernels_of_a_slot_and_a_plain_run_needs_no_heavy_library(tmp_path):
    code = """
import gc, fairbeam, numba
from fairbeam.orchestrator.engine import kernels
from worlds import small

def loaded():
    found = [own for own in gc.get_objects() if type(own) is numba.core.registry.CPUDispatcher]
    return {(own.py_func.__module__, own.py_func.__name__, str(form)) for own in found for form in own.signatures}

kernels._load_first_half(), kernels._load_second_half()
before = loaded()
fairbeam.run(small(), runtime="local")
print(*{module for module, _, _ in loaded() - before if module.startswith("fairbeam.agents")}, "|")
print(*{"matplotlib", "cvxpy", "grpc", "ray", "rasterio", "aiohttp"} & sys.modules.keys())
"""
    assert run(code, tmp_path) == ["|"]


def test_a_kernel_that_is_not_in_the_cache_is_announced(tmp_path):
    code = """
import logging, os
os.environ.update(NUMBA_CACHE_DIR="empty", NUMBA_NUM_THREADS="1")
from fairbeam.orchestrator.engine import kernels
logging.basicConfig(stream=sys.stdout, level=logging.INFO, format="%(message)s")
for _ in range(2):
    with kernels.compiling_ahead():
        kernels.starting.first_guess(kernels.market_of(kernels.TOY), 2)
"""
    assert run(code, tmp_path).count("Compiling") == 1
