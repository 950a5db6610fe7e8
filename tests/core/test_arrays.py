"""The name under which a compiled kernel is cached."""

import subprocess
import sys

_NAME = "from emsplan.simulation.operations.engine import simulate; print(simulate.__qualname__)"


def test_a_kernel_has_one_name_in_the_cache_whatever_was_imported_before_it():
    names = [
        subprocess.check_output([sys.executable, "-c", first + _NAME], text=True)
        for first in ("", "import emsplan.simulation.operations.trace; ")
    ]
    assert names[0] == names[1] != "simulate\n"
