import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
ON_CPU = """
import sys, llvmlite.binding as llvm, numpy as np
llvm.get_host_cpu_name = lambda: sys.argv[1]
from smilesnb.core._segmentation import forward
forward(np.zeros((3, 2)))
"""
AFTER_THE_WARM_UP = """
import runpy, sys, numba, numpy as np, pandas as pd, smilesnb as sm

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("smilesnb.")]
    values = [value for module in modules for value in vars(module).values()]
    kernels = filter(numba.extending.is_jitted, values)
    return {(kernel.py_func, signature) for kernel in kernels for signature in kernel.signatures}

runpy.run_path("binder/warm_up.py")
warm = compiled()
series = sm.simulate(r0=[1.4, 0.8], gamma=0.2, imports=2, deaths=0.1, seed=2).series
explained = series.with_covariates(pd.DataFrame({"weather": np.sin(np.arange(120) / 9)}, series.dates))
weekly = sm.read_cases(series.cumulative.iloc[::7].rename("total_cases"), population=1_000_000)
sm.Renewal(streams=["deaths"], draws=50).fit(explained, seed=1)
sm.Renewal(disease="covid-19", steps=False, delay_doubt=2, draws=50).fit(weekly, seed=1)
sm.JointSIR(draws=50).fit(weekly, seed=1)
sm.BayesSMILES(draws=50).fit(explained, seed=1)
for model in sm.BayesSMEG(draws=50), sm.HybridSIR(), sm.CSAS():
    model.fit(series, seed=1)
assert len(warm) > 10 and compiled() == warm, compiled() - warm
"""


def test_the_pins_satisfy_the_package():
    *lines, last = (ROOT / "binder" / "requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines)
    assert last == "."
    for line in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        needed = Requirement(line)
        assert pins[canonicalize_name(needed.name)] in needed.specifier


@pytest.mark.long
def test_the_cache_hits_on_another_cpu_only_through_the_start_script(tmp_path, missing):
    if not shutil.which("bash"):
        missing("needs bash")
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CPU_NAME"}

    def compiles(cpu, *launcher):
        command = [*launcher, sys.executable, "-c", ON_CPU, cpu]
        cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
        run = subprocess.run(command, env=environment | cache, capture_output=True, text=True, check=True)
        return "is compiling" in run.stderr

    start = ("bash", ROOT / "binder" / "start")
    assert [compiles("haswell", *start), compiles("nehalem", *start)] == [True, False]
    assert [compiles("haswell"), compiles("nehalem")] == [True, True]


@pytest.mark.long
def test_other_data_and_settings_need_no_kernel_beyond_the_warm_up():
    run = subprocess.run([sys.executable, "-c", AFTER_THE_WARM_UP], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
