import gc
import os
import shutil
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

# Compiling is most of the time, so workers, notebooks and subprocesses share what they compile.
OWN_CACHE = "JAX_COMPILATION_CACHE_DIR" not in os.environ
if OWN_CACHE:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxpop-tests-")
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
# Unoptimised programs compile in half the time. The first notebook runs with a user's settings.
FLAGS = ["--xla_backend_optimization_level=0"]
if version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it has retired.
    FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(FLAGS))
# Two workers' idle BLAS threads would spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """The files of a few long tests go first, so that no worker is left idle at the end."""
    long = ("test_notebooks.py", "test_docs.py", "test_processes.py")
    items.sort(key=lambda item: item.path.name not in long)


def pytest_unconfigure():
    if OWN_CACHE:
        shutil.rmtree(os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)


@pytest.fixture(autouse=True, scope="module")
def room_to_compile():
    """Each compiled program holds memory maps, and Linux aborts a process that has 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        sys.modules["jax"].clear_caches()
        gc.collect()


settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of publishers' files (us/, world/) that may not ship with jaxpop."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("JAXPOP_DATA", default))
    if not folder.is_dir():
        pytest.skip("the publishers' data files are absent; set JAXPOP_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def denmark_fit():
    """The default model on Denmark, 2000 to 2010. Later windows of 11 years compile nothing new."""
    import jaxpop as jp

    return jp.fit(jp.datasets.denmark().between(2000, 2010))
