"""`vankamg lfa` and `vankamg rates`."""

import csv
import itertools
import json
from types import SimpleNamespace

import pytest

import vankamg as vm
from vankamg import rates
from vankamg.cli import main

SMALL = ["rates", "--quick", "--ndim", "1", "--smoother", "element", "jacobi"]


def test_lfa_prints_the_papers_stencil_and_factors(capsys):
    assert main(["lfa", "element"]) == 0
    words = " ".join(capsys.readouterr().out.split())
    assert "[1 4 1; 4 28 4; 1 4 1] / 96 omega 0.9600 smoothing factor 0.280" in words
    assert "galerkin 0.280 0.092 0.059 0.045" in words


def test_lfa_takes_a_patch_an_operator_and_a_diverging_omega(capsys, tmp_path):
    pytest.importorskip("matplotlib")
    options = ["--patch", "[0, 1]", "--operator", "{-1: -1, 0: 2, 1: -1}", "--omega", "2"]
    assert main(["lfa", *options, "--json", "--plot", str(tmp_path / "lfa.png")]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["stencil"] == "[1 4 1] / 6"
    assert report["optimal_omega"] == pytest.approx(12 / 17)
    assert report["smoothing_factor"] == pytest.approx(2)
    assert (tmp_path / "lfa.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["lfa", "--patch", "[]"], "empty"),
        (["lfa", "--patch", "[(0,0"], "--patch"),
        (["lfa", "--patch", "[(0, 0)]", "--ndim", "3"], "dimension"),
        (["lfa", "--operator", "{0: -1}"], "not elliptic"),
        (["lfa", "--stencil", "[1, 4"], "--stencil"),
        (["lfa", "--stencil", "[1, 4]"], "odd length"),
        (["lfa", "--stencil", "[1, 4, 1]", "--ndim", "2"], "dimension"),
        (["lfa", "mass", "--stencil", "[1, 4, 1]"], "not allowed"),
        (["lfa", "--omega", "-1"], "omega"),
        (["lfa", "--ndim", "3", "--spacing", "1", "2"], "--spacing"),
        (["lfa", "--plot", "missing/lfa.png"], "no folder"),
        (["rates", "--csv", "missing/rates.csv"], "no folder"),
        (["rates", "--only", "ranking", "--csv", "rates.csv"], "--ranking-csv"),
        (["rates", "--csv", "rates.csv", "--ranking-csv", "rates.csv"], "same file"),
    ],
)
def test_bad_arguments_exit_with_2(arguments, words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_rates_writes_the_same_tables_as_json_and_csv(capsys, tmp_path):
    pytest.importorskip("matplotlib")
    files = {"--csv": "factors.csv", "--ranking-csv": "ranking.csv", "--plot": "rates.png"}
    options = [f"{flag}={tmp_path / name}" for flag, name in files.items()]
    assert main([*SMALL, "--json", *options]) == 0
    report = json.loads(capsys.readouterr().out)
    for table in ("factors", "ranking"):
        written = list(csv.DictReader((tmp_path / f"{table}.csv").read_text().splitlines()))
        assert written == [{key: str(row[key]) for key in row} for row in report[table]]
    assert {row["smoother"] for row in report["ranking"]} == {"default", "element", "jacobi"}
    assert (tmp_path / "rates.png").read_bytes().startswith(b"\x89PNG")


def test_rates_exits_with_1_when_the_solver_misses_the_prediction(capsys, monkeypatch):
    measure = vm.Multigrid.measured_factor
    monkeypatch.setattr(vm.Multigrid, "measured_factor", lambda self: measure(self) + 0.04)
    assert main([*SMALL, "--only", "factors"]) == 1
    output = capsys.readouterr()
    assert "0 of 8 factors agree" in output.out
    assert "disagree" in output.err


def test_the_quick_cases_reach_every_kind_of_cycle_with_both_walls():
    quick = rates.cases(quick=True)
    assert set(quick) < set(rates.cases())
    kinds = itertools.product((1, 2, 3), ("two-grid", "V", "W"), ("periodic", "dirichlet"))
    assert {(case.ndim, case.cycle, case.bc) for case in quick} == set(kinds)


def test_rates_covers_the_cycle_of_a_smoother_named_alone(capsys):
    assert main([*SMALL, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    tuned = {row["smoother"]: row for row in report["factors"] if row["cycle"] == "tuned"}
    solver = vm.Multigrid(vm.Poisson((512,), bc=tuned["jacobi"]["bc"]), vm.Jacobi())
    assert set(tuned) == {"element", "jacobi"}
    assert tuned["jacobi"]["sweeps"] == sum(solver.options["sweeps"])
    assert tuned["jacobi"]["measured"] == solver.measured_factor()
    assert all("tuned" in row for row in report["ranking"])


def test_the_verdict_says_when_the_papers_smoothers_lose():
    def speeds(**costs):
        return [rates.Speed(name, 2, 100, 1, 1, 8, cost) for name, cost in costs.items()]

    assert rates.verdict(speeds(element=1.0, jacobi=2.0)) == "In 2D, element is fastest."
    lost = rates.verdict(speeds(optimal=1.0, mass=1.5, jacobi=2.0))
    assert "lose to optimal: the best of them, mass, takes 1.50 times" in lost


@pytest.mark.parametrize(
    ("arguments", "factor"),
    [
        (["--stencil", "[[0,1,0], [1,6,1], [0,1,0]]"], 9 / 41),
        (["--stencil", "{-1: 1, 0: 4, 1: 1}", "--operator", "[-1, 2, -1]"], 1 / 17),
        (["jacobi", "--operator", "[[-1,-1,-1], [-1,8,-1], [-1,-1,-1]]"], 1 / 3),
    ],
)
def test_lfa_takes_stencils_as_mappings_or_arrays(arguments, factor, capsys):
    assert main(["lfa", *arguments, "--sweeps", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["smoothing_factor"] == pytest.approx(factor)


@pytest.mark.parametrize("slowdown", [1, 6])
def test_rates_says_when_a_busy_spell_spoils_the_ranking(slowdown, capsys, monkeypatch):
    steps = itertools.chain([slowdown] * 4, itertools.repeat(1))  # of the first cycle's two solves
    clock = SimpleNamespace(perf_counter=itertools.accumulate(steps).__next__)
    monkeypatch.setattr(rates, "time", clock)
    assert main([*SMALL, "optimal", "--only", "ranking", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert ("too noisy to rank" in report["verdicts"][0]) == (slowdown > 1)
    assert max(row["noise"] for row in report["ranking"]) == pytest.approx(slowdown - 1)


def test_the_verdict_names_those_within_the_noise():
    costs = {"element": 1.0, "mass": 1.05, "jacobi": 2.0}
    speeds = [rates.Speed(name, 2, 100, 1, 1, 8, cost, noise=0.1) for name, cost in costs.items()]
    assert rates.verdict(speeds).endswith("Its lead over mass is within the noise.")
