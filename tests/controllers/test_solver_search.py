"""The search and its numbers: the same on every platform, and right at any scale."""

import ctypes
import itertools

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
import swiglpk
from pytest import approx

import vppsim
from controllers.solver import SolverSettings, make_solver
from controllers.solver.glpk import Glpk
from controllers.solver.highs import Highs
from controllers.solver.problem import Problem, Rows
from sim.parts.blocks import either_or, parameter
from tests.plants import prices, small, store

ENGINES = ["glpk", "highs"]


def loaded(model, name="glpk", node_limit=10**4):
    solver = make_solver(SolverSettings(name=name, gap=0, node_limit=node_limit))
    solver.set_instance(model)
    return solver


def lots(weights):
    """Whole lots that share some rooms. The first two exclude each other."""
    m, items = pyo.ConcreteModel(), range(weights.shape[1])
    m.worth, m.most, m.room = parameter(items), parameter(items), parameter(range(len(weights)))
    m.take = pyo.Var(items, domain=pyo.NonNegativeIntegers, bounds=lambda m, i: (0, m.most[i]))
    m.fits = pyo.Constraint(
        range(len(weights)), rule=lambda m, r: sum(weights[r, i] * m.take[i] for i in items) <= m.room[r]
    )
    m.b = pyo.Block()
    m.b.first = pyo.Var([0], bounds=(0, m.most[0]))
    m.b.second = pyo.Var([0], bounds=(0, m.most[1]))
    m.same = pyo.Constraint([0, 1], rule=lambda m, i: m.take[i] == (m.b.first, m.b.second)[i][0])
    either_or(m.b, m.b.first, m.b.second)
    m.gain = pyo.Objective(expr=sum(m.worth[i] * m.take[i] for i in items), sense=pyo.maximize)
    return m


@pytest.mark.parametrize(("name", "node_limit"), [("glpk", 10**4), ("glpk", 3), ("highs", 10**4)])
def test_one_model_finds_what_enumeration_does_at_every_scale(name, node_limit):
    random = np.random.default_rng(1)
    solver = loaded(m := lots(weights := random.uniform(1, 9, (3, 6))), name, node_limit)
    every = np.array(list(itertools.product(range(4), repeat=6)))
    for scale in [1, 1e-9, 1e12, 1e-3, 1e6] * 4:
        worth, most, room = random.uniform(1, 9, 6), random.uniform(0.5, 3.9, 6), random.uniform(20, 40, 3)
        for key, values in ((m.worth, worth * scale), (m.most, most), (m.room, room)):
            solver.set_values(key, values)
        fits = (every <= most).all(1) & (every @ weights.T <= room).all(1) & (every[:, :2].min(1) == 0)
        best, found = (every[fits] @ worth).max(), solver.resolve(use_fallback=False)
        assert found.objective / scale - 1e-6 <= best <= found.bound / scale + 1e-6
        assert found.nodes <= node_limit
        assert found.objective / scale == approx(best) or (node_limit, found.status) == (3, "limit")


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize("penalty", [1e6, 1e9, 1e10, 1e12, 1e14])
def test_a_huge_penalty_hides_no_price(name, penalty):
    m = pyo.ConcreteModel()
    m.buy, m.miss = pyo.Var(range(20), bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=sum(m.buy.values()) + m.miss >= 3)
    m.cost = pyo.Objective(expr=penalty * m.miss + sum((2 - i / 1000) * m.buy[i] for i in m.buy))
    (solver := loaded(m, name)).resolve()
    assert solver.values(m.buy) == approx([0] * 17 + [1] * 3)


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize("big", [1e3, 1e7, 1e9])
def test_a_nearly_whole_switch_lets_nothing_through(name, big):
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var([0, 1], bounds=(0, 5)), pyo.Var([0, 1], domain=pyo.Binary)
    m.switch = pyo.Constraint([0, 1], rule=lambda m, i: m.x[i] <= big * m.on[i])
    m.gain = pyo.Objective(expr=sum(m.x.values()) - 2 * m.on[0] - 7 * m.on[1], sense=pyo.maximize)
    solution = (solver := loaded(m, name)).resolve(use_fallback=False)
    assert (solution.status, solution.objective) == ("optimal", approx(3))
    assert solver.values(m.x) == approx([5, 0])


def test_switches_with_a_huge_coefficient_find_what_those_with_a_tight_one_do():
    m, items = pyo.ConcreteModel(), range(4)
    m.big, m.worth, m.fee, m.size = (
        parameter(),
        parameter(items),
        parameter(items),
        parameter(range(3), items),
    )
    m.x, m.on = pyo.Var(items, bounds=(0, 5)), pyo.Var(items, domain=pyo.Binary)
    m.fits = pyo.Constraint(range(3), rule=lambda m, r: sum(m.size[r, i] * m.x[i] for i in items) <= 6)
    m.switch = pyo.Constraint(items, rule=lambda m, i: m.x[i] <= m.big * m.on[i])
    m.cost = pyo.Objective(expr=sum(m.fee[i] * m.on[i] - m.worth[i] * m.x[i] for i in items))
    random, tight, huge = np.random.default_rng(0), loaded(m, "highs"), loaded(m)
    for _ in range(30):
        draws = random.uniform(1, 9, 4), random.uniform(0, 9, 4), random.uniform(0.1, 3, 12)
        for solver, big in ((tight, 5), (huge, 1e9)):
            for key, values in zip((m.big, m.worth, m.fee, m.size), (big, *draws), strict=True):
                solver.set_values(key, values)
        assert huge.resolve().objective == approx(tight.resolve().objective, abs=1e-4)


def test_highs_does_not_carry_on_without_the_rows_that_it_refused():
    one = np.ones(1)
    rows = Rows(np.array([0, 1]), np.array([0]), 1e16 * one, -one, one)
    with pytest.raises(vppsim.RunError, match="HiGHS refused the model in addRows"):
        Highs().load(Problem(one, 0.0, -one, one, rows))


def test_a_solve_that_breaks_down_gives_no_plan(monkeypatch):
    solver = loaded(lots(np.ones((1, 2))), "highs")
    assert solver.resolve().status == "optimal"
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    assert solver.resolve().status == "failed"


def test_the_fallback_solver_can_be_waived(monkeypatch):
    monkeypatch.setattr(Glpk, "relax", lambda *_: None)
    solver = loaded(lots(np.ones((1, 2))))
    assert (solver.resolve().status, solver.resolve(use_fallback=False).status) == ("optimal", "failed")


def test_the_default_solver_searches_and_repeats_with_glpks_symbols_hidden(monkeypatch):
    find = ctypes.CDLL.__getitem__

    def hidden(library, name):
        if str(name).startswith("glp_"):
            raise AttributeError(name)
        return find(library, name)

    monkeypatch.setattr(ctypes.CDLL, "__getitem__", hidden)
    assert not hasattr(ctypes.CDLL(swiglpk._swiglpk.__file__), "glp_ios_reason")
    monkeypatch.delattr(highspy, "Highs")
    assets = {"a": store(charge_efficiency=0.9), "b": store(discharge_efficiency=0.8, capacity_mwh=7)}
    first, again = (
        vppsim.run(small(prices(2, -100), assets=assets, solver={"node_limit": 30})) for _ in "12"
    )
    assert first.summary["solver"]["stopped_at_limit"] == 2
    assert first.ledger.equals(again.ledger)


def test_highs_takes_a_large_model_and_the_log_says_so(monkeypatch):
    scenario = small(prices(1, 10, (20, 24, 90)), assets={"store": store()})
    assert "solver" not in vppsim.run(scenario).events
    monkeypatch.setattr("controllers.solver.plugin.MAX_SIZE", 100)
    monkeypatch.setattr(Glpk, "load", None)
    run = vppsim.run(scenario)
    assert run.events.query("event == 'solve'").solver.tolist() == ["highs"]
    assert run.profit == approx(10 * (90 - 10))
