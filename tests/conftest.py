import os
import shutil
import tempfile

from hypothesis import settings

from dopt.compendium.execute import THREAD_VARIABLES
from dopt.compendium.paths import OUTPUT_VARIABLE

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure(config):
    """Kernels under nbval inherit these, so their figures land where a later test reads them."""
    scratch = tempfile.mkdtemp(prefix="dopt-tests-")
    config.add_cleanup(lambda: shutil.rmtree(scratch, ignore_errors=True))
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"), PYTHONHASHSEED="0")
    os.environ[OUTPUT_VARIABLE] = scratch
    os.environ.pop("MPLBACKEND", None)
