"""A kernel gives the same bits when it has just been compiled and when it comes from the cache."""

import os
import subprocess
import sys

from numba.extending import is_jitted

from heirs_hil.algorithms.beamforming import _wmmse_kernels
from heirs_hil.algorithms.estimation import _path_kernels

# The smallest kernel that calls another with a sum of products. With fastmath its two forms differ.
PROGRAM = """
import numpy as np
from heirs_hil.algorithms.beamforming._wmmse_kernels import _factor_gram
for size in range(2, 24):
    rows = np.random.default_rng(size).standard_normal((size, 2 * size)).view(complex)
    factor = np.zeros_like(rows)
    _factor_gram(rows, 1.0, factor)
    print(factor.tobytes().hex())
"""


def test_the_first_run_matches_the_second_and_alone_says_that_it_compiles(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    )
    assert len({first.stdout, second.stdout}) == 1
    assert first.stderr.count("Compiling") == 1
    assert "Compiling" not in second.stderr


def test_every_kernel_has_the_options_of_the_one_that_is_tested():
    kernels = [
        item
        for module in (_wmmse_kernels, _path_kernels)
        for item in vars(module).values()
        if is_jitted(item)
    ]
    assert _path_kernels.linearise in kernels
    assert all(kernel.targetoptions == _wmmse_kernels._factor_gram.targetoptions for kernel in kernels)
