import pytest
import threadpoolctl

import robustmc
from processes import run
from robustmc._native import usable_builds


def test_demo():
    printed = run("-m", "robustmc", "demo").stdout
    planted = robustmc.datasets.make_problem(1000, 1000, 10).outliers.sum()
    assert f"{planted} found of {planted} planted, 0 false alarms" in printed


@pytest.mark.parametrize("build", usable_builds())
def test_the_environment_chooses_the_build(build):
    printed = run("-c", "import robustmc; robustmc.show_config()", ROBUSTMC_ISA=build).stdout
    assert f"instruction set: {build}\n" in printed
    assert "Eigen 5." in printed


def test_an_unknown_build_is_refused():
    assert "choose from" in run("-c", "import robustmc", ROBUSTMC_ISA="sse9").stderr


def test_importing_needs_numpy_alone():
    extras = {"scipy", "sklearn", "pandas", "matplotlib", "tqdm", "dask", "distributed"}
    code = f"import robustmc, sys; print('loaded:', *{extras} & set(sys.modules))"
    assert run("-c", code).stdout.endswith("loaded:\n")


def test_the_estimators_need_no_import_of_their_own():
    assert run("-c", "import robustmc; robustmc.estimators.RobustPCA()").returncode == 0


def test_threadpoolctl_sets_the_default_threads():
    def threads():
        return robustmc._core.build_info()["default_threads"]

    before = threads()
    with threadpoolctl.threadpool_limits(before + 3, "robustmc"):
        assert threads() == before + 3
    assert threads() == before
