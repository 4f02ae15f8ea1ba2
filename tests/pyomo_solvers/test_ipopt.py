import shutil
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pytest import approx

import cournot_pyomo as cp
from cournot_pyomo.pyomo_solvers.external import find_executable
from cournot_pyomo.pyomo_solvers.ipopt_bundled import solve_nlp
from tests.markets import linear_market, solved
from tests.pyomo_solvers.problems import linear


def test_the_result_says_which_ipopt_ran():
    assert "bundled with CasADi" in solved(linear_market([10]), solver="ipopt").summary["engine"]


def test_options_reach_ipopt(capfd):
    result = cp.solve(cp.example("five_firms"), solver="ipopt", options={"max_iter": 2})
    assert (result.status, result.iterations) == ("not_converged", 2)
    assert capfd.readouterr() == ("", "")
    solved(cp.example("five_firms"), solver="ipopt", tee=True)
    assert "This is Ipopt" in capfd.readouterr().out


@pytest.mark.parametrize(
    "options", [{"no_such_option": 1}, {"mu_strategy": "sideways"}, {"tol": "small"}, {"max_iter": "x"}]
)
def test_a_bad_option_is_a_usage_error(options):
    with pytest.raises(cp.UsageError):
        cp.solve(linear_market([10]), solver="ipopt", options=options)


def test_the_trace_has_every_iterate():
    result = solved(cp.example("five_firms"), solver="ipopt", start=10, trace=True)
    assert result.trace.iteration.tolist() == list(range(result.iterations + 1))
    assert result.trace.firm1.iloc[[0, -1]].tolist() == approx([10, 36.9325], abs=1e-4)


def test_the_transformation_gives_an_nlp_whose_minimum_is_the_solution():
    nlp = pyo.TransformationFactory("mpec.gap").create_using(linear([[2, 1], [1, 2]], [-90, -80]))
    solve_nlp(nlp, {}, None, None)
    assert pyo.value(nlp.gap) == approx(0, abs=1e-6)
    assert [pyo.value(nlp.x[k] * nlp.unit[k]) for k in nlp.x] == approx([100 / 3, 70 / 3])


def test_the_route_never_calls_the_in_house_solver():
    program = (
        "import sys, cournot_pyomo as cp; assert cp.solve(cp.example('combined'), solver='ipopt').solved;"
        "print('cournot_pyomo.mcp' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX file modes")
@pytest.mark.parametrize("variable", ["CONDA_PREFIX", "IDAES_DATA"])
def test_an_executable_is_found_in_the_usual_places(variable, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "ipopt").touch(mode=0o755)
    assert find_executable(None) == str(tmp_path / "bin" / "ipopt")


def test_a_missing_executable_is_explained(tmp_path):
    with pytest.raises(cp.UsageError, match="is not an executable"):
        cp.solve(linear_market([10]), solver="ipopt-executable", options={"executable": tmp_path / "ipopt"})


@pytest.mark.skipif(not shutil.which("ipopt"), reason="needs an ipopt executable on PATH")
def test_a_real_executable():
    result = solved(cp.example("indifferent_firm"), solver="ipopt-executable")
    assert result.output.output.tolist() == [approx(45), 0, 0]
    assert shutil.which("ipopt") in result.engine
