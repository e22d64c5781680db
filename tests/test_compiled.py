import sys

from tests.support.processes import run

SCRIPT = """
import multiprocessing
from b2fmap.compiled import compiled

@compiled
def double(x):
    return 2 * x

def call(barrier, results):
    barrier.wait()
    results.put((double(21), len(double.stats.cache_misses)))

context = multiprocessing.get_context("fork")
barrier, results = context.Barrier(2), context.Queue()
for _ in range(2):
    context.Process(target=call, args=(barrier, results)).start()
print(sorted(results.get(timeout=60) for _ in range(2)))
"""


def test_of_two_forked_processes_one_compiles_a_kernel_and_both_can_call_it(tmp_path):
    (tmp_path / "kernels.py").write_text(SCRIPT)
    assert run(sys.executable, tmp_path / "kernels.py").stdout == "[(42, 0), (42, 1)]\n"
