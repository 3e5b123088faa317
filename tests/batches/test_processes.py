"""What needs a process of its own: start-up, and two processes under `jax.distributed`."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

TESTS = Path(__file__).parents[1]
WORK = """
import sys
from functools import partial
import jax, numpy as np
from jaxlib import _jax
import jaxpop as jp

rank, processes, port, out = int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:]
if processes > 1:
    # Gloo would listen on whatever address the host's name has.
    _jax.make_gloo_tcp_collectives = partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, processes, rank, cluster_detection_method="deactivate",
        coordinator_bind_address=address,
    )
    assert jax.device_count() > jax.local_device_count()
from batches.test_processes import work
np.savez(out, **work())
"""


def work():
    import jax
    from batches.towns import MODEL, town

    import jaxpop as jp
    from jaxpop._runtime.batching import in_chunks, stack

    start = jp.Population(np.ones(21), 2000)
    vary = {"mortality.level": np.random.default_rng(0).uniform(0, 0.1, 600)}
    runs = jp.ensemble(lambda model: jp.solve(model, start, 2005).total, MODEL, vary, memory=1e3)
    fits = jp.fit_places({n: town(0.01, n) for n in range(3)}, MODEL, optimizer="gauss-newton")
    county = {name: x.between(2021, 2026) for name, x in jp.datasets.rogaland().items()}
    joint = jp.fit_jointly(county)
    return {
        "deviations": joint.deviations().iloc[:, 1:],
        "quantiles": runs.quantile([0.1, 0.9]),
        "mean": runs.mean,
        "places": [fit.parameters for fit in fits.values()],
        "random": stack(in_chunks(lambda n: jax.random.normal(jax.random.key(n)), np.arange(9)), 9),
        "ranks": stack(in_chunks(lambda n: 0 * n + jax.process_index(), np.arange(9)), 9),
    }


def environment(**settings):
    own = ("JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE", "JAX_ENABLE_X64")
    inherited = {name: value for name, value in os.environ.items() if name not in own}
    paths = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    return inherited | {"PYTHONPATH": paths, "no_grpc_proxy": "127.0.0.1"} | settings


def python(code, **settings):
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment(**settings), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def test_two_processes_give_what_one_does(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", WORK, str(rank), "2", str(port), tmp_path / f"{rank}.npz"],
            env=environment(),
        )
        for rank in (0, 1)
    ]
    try:
        assert [process.wait(timeout=600) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    alone = work()
    for rank in (0, 1):
        together = np.load(tmp_path / f"{rank}.npz")
        assert together["ranks"].tolist() == [0, 0, 1, 1, 0, 0, 1, 1, 0]
        for name in alone.keys() - {"ranks"}:
            np.testing.assert_array_equal(together[name], alone[name])


def test_help_and_read_import_no_jax(tmp_path):
    (tmp_path / "people.csv").write_text("year,age,value\n2000,0,5\n2000,1,4\n")
    code = f"""
import sys
from jaxpop.cli import main
for arguments in ["--help"], ["fit", "--help"], ["read", {str(tmp_path / "people.csv")!r}]:
    try:
        main(arguments)
    except SystemExit as stopped:
        assert stopped.code == 0
print("jax" in sys.modules)
"""
    assert python(code, XDG_CACHE_HOME=str(tmp_path)) == "False"


def test_importing_keeps_the_users_devices_and_cache(tmp_path):
    code = f"""
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 3)
jax.config.update("jax_compilation_cache_dir", {str(tmp_path)!r})
import jaxpop as jp, jaxpop.cli
jp.fit, jp.fit_places, jp.refit, jp.forecast
runs = jp.ensemble(lambda x: 2 * x["a"], {{"a": np.ones(())}}, {{"a": np.arange(50)}})
assert (runs.values == 2 * np.arange(50)).all()
print(jax.device_count(), jax.config.jax_compilation_cache_dir)
"""
    assert python(code) == f"3 {tmp_path}"


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME names the cache folder")
@pytest.mark.parametrize("case", ["default", "unwritable", "open", "chosen"])
def test_the_command_lines_cache(tmp_path, case):
    home, chosen = tmp_path / "cache", tmp_path / "mine"
    if case == "unwritable":
        home.write_text("Permissions do not stop root, but a file in the way does.")
    kept = home / "jaxpop" / "compiled"
    if case == "open":
        kept.mkdir(parents=True)
        kept.chmod(0o777)
    code = f"""
import os, warnings
warnings.simplefilter("error")
os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
os.environ.pop("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", None)
if {case == "chosen"}:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = {str(chosen)!r}
from jaxpop.cli import app, main

@app.command()
def compute():
    import jax
    jax.jit(lambda x: x + 1)(1.0)
    assert ("JAX_COMPILATION_CACHE_DIR" in os.environ) == {case == "chosen"}
    print(jax.config.jax_compilation_cache_dir)

main(["compute"])
"""
    expected = {"default": kept, "chosen": chosen}.get(case)
    assert python(code, XDG_CACHE_HOME=str(home)) == str(expected)
    assert (kept.is_dir() and any(kept.iterdir())) == (case == "default")


FLOAT32 = 'jax.config.update("jax_enable_x64", False)'


@pytest.mark.parametrize(
    ("code", "settings", "dtype"),
    [
        ("import jaxpop, jax", {}, "float64"),
        ("import jax; jax.config.read('jax_enable_x64'); import jaxpop", {}, "float64"),
        ("import jaxpop, importlib.util as u; u.find_spec('jax'); import jax", {}, "float64"),
        (f"import jax; {FLOAT32}; import jaxpop", {}, "float64"),
        (f"import jaxpop, jax; {FLOAT32}; jaxpop.solve", {}, "float32"),
        ("import jaxpop, jax", {"JAX_ENABLE_X64": "0"}, "float32"),
    ],
)
def test_float64_unless_the_user_chose_and_the_environment_is_untouched(code, settings, dtype):
    program = f"""
import os, sys
{code}
assert os.environ.get("JAX_ENABLE_X64") == {settings.get("JAX_ENABLE_X64")!r}
assert not [one for one in sys.meta_path if type(one).__module__.startswith("jaxpop")]
print(jax.dtypes.canonicalize_dtype(float))
"""
    assert python(program, **settings) == dtype
