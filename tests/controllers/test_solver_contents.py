"""All that a Pyomo block can hold is solved as it reads, or refused by name."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from pytest import approx

from controllers.solver import SolverSettings, make_solver
from sim.basics.errors import InputError, RunError
from sim.parts.blocks import either_or, parameter

SOLVERS = ["glpk", "highs", "appsi_highs"]


def loaded(model, name="glpk"):
    solver = make_solver(SolverSettings(name=name, gap=0, node_limit=10**4))
    solver.set_instance(model)
    return solver


def plain():
    """Worth 30 until something binds x, which is worth 2, or y, which is worth 1."""
    m = pyo.ConcreteModel(doc="unit")
    m.p = pyo.Param(initialize=4.0, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.gain = pyo.Objective(expr=2 * m.x + m.y, sense=pyo.maximize)
    return m


def capped_by(m, variable):
    m.z = variable
    m.cap = pyo.Constraint(expr=m.x <= m.z)


def reference(m):
    m.b = pyo.Block([0, 1], rule=lambda b, i: setattr(b, "v", pyo.Var(bounds=(0, 1 + i))))
    m.all = pyo.Reference(m.b[:].v)
    m.cap = pyo.Constraint(expr=m.x <= sum(m.all.values()))


def fixed_factor(m):
    m.z = pyo.Var(domain=pyo.Integers, initialize=2)
    m.z.fix()
    m.cap = pyo.Constraint(expr=m.z * m.x + m.x / m.z <= m.z**2 + 1)


def switched_off(m):
    m.b = pyo.Block([0, 1])
    for i, block in m.b.items():
        block.inner = pyo.Block()
        block.inner.cap = pyo.Constraint([0, 1], rule=lambda _, j, i=i: m.x <= 1 + 2 * i + j)
    m.b[0].v = pyo.Var(bounds=(0, 6))
    m.b[0].impossible = pyo.Var(bounds=(1, 0))
    m.b[0].other = pyo.Objective(expr=m.y)
    m.b[0].deactivate()
    m.b[1].inner.cap[0].deactivate()
    m.cap = pyo.Constraint(expr=m.y <= m.b[0].v)


def outsiders(m):
    m.elsewhere = [other := plain()]
    m.cap = pyo.Constraint(expr=m.x <= other.x - other.p)


def sparse(m):
    m.some = pyo.Param(range(3), mutable=True, initialize={1: 2})
    m.usual = pyo.Param(range(3), mutable=True, default=1)
    m.steady = pyo.Param(range(3), initialize={0: 3}, default=0.5)
    m.word = pyo.Param(initialize="text", mutable=True, within=pyo.Any)
    m.cap = pyo.Constraint(expr=m.x <= m.some[1] + m.usual[2] + m.steady[0] + m.steady[1])


def arc(m):
    m.a, m.b = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y / 2})
    m.pipe = Arc(source=m.a, destination=m.b)


def disjunction(m):
    m.choice = Disjunction(expr=[[m.x <= 1], [m.y <= 3]])


def logic(m):
    m.a, m.b = pyo.BooleanVar(), pyo.BooleanVar()
    m.either = pyo.LogicalConstraint(expr=pyo.lor(m.a, m.b))


def transformed(fill, name):
    return lambda m: (fill(m), pyo.TransformationFactory(name).apply_to(m))


def row(rule):
    return lambda m: m.add_component("cap", pyo.Constraint(rule=rule))


SOLVED = {
    "no rows": (lambda m: None, 30),
    "reference": (reference, 16),
    "fixed factor": (fixed_factor, 14),
    "fixed": (lambda m: m.x.fix(3), 16),
    "switched off": (switched_off, 14),
    "outsiders": (outsiders, 22),
    "sparse": (sparse, 23),
    "domain over bound": (lambda m: capped_by(m, pyo.Var(domain=pyo.UnitInterval, bounds=(-m.p, m.p))), 12),
    "bound over domain": (
        lambda m: capped_by(m, pyo.Var(domain=pyo.NonNegativeReals, bounds=(-m.p, m.p))),
        18,
    ),
    "binary": (lambda m: capped_by(m, pyo.Var(domain=pyo.Binary, bounds=(0, m.p))), 12),
    "lots": (lambda m: capped_by(m, pyo.Var(domain=pyo.Integers, bounds=(0.5, m.p - 0.3))), 16),
    "run": (lambda m: capped_by(m, pyo.Var(domain=pyo.RangeSet(2, 5))), 20),
    "range": (row(lambda m: (-m.p, m.y - m.x + 10, m.p)), 24),
    "division": (row(lambda m: m.x / m.p <= 2 / m.p**0.5), 18),
    "condition": (row(lambda m: pyo.Expr_if(m.p >= 5, m.x, m.y) <= abs(-m.p)), 24),
    "hint": (lambda m: m.add_component("dual", pyo.Suffix(direction=pyo.Suffix.IMPORT)), 30),
    "expanded arc": (transformed(arc, "network.expand_arcs"), 20),
    "big-M disjunction": (transformed(disjunction, "gdp.bigm"), 23),
    "hull disjunction": (transformed(disjunction, "gdp.hull"), 23),
}


@pytest.mark.parametrize("case", SOLVED)
@pytest.mark.parametrize("name", ["glpk", "highs"])
def test_a_component_binds_as_worked_by_hand(case, name):
    fill, worth = SOLVED[case]
    fill(model := plain())
    solution = loaded(model, name).resolve()
    assert (solution.status, solution.objective) == ("optimal", approx(worth))


def endless_set(m):
    m.z = pyo.Var([0, 1])
    m.one = pyo.SOSConstraint(var=m.z, sos=1)


REFUSED = {
    "Arc pipe": arc,
    "Disjunct choice": disjunction,
    "LogicalConstraint either": logic,
    "Complementarity c": lambda m: m.add_component(
        "c", Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    ),
    "Suffix sosno": lambda m: m.add_component("sosno", pyo.Suffix()),
    "Objective, own": lambda m: m.add_component("own", pyo.Objective(expr=m.x)),
    "domain of z": lambda m: capped_by(m, pyo.Var(domain=pyo.RangeSet(0, 9, 3))),
    r"domain of z \(of 'unit'\)": lambda m: capped_by(m, pyo.Var(domain=[1, 2, 7])),
    "SOS constraint one": endless_set,
    "range cap": row(lambda m: pyo.inequality(m.y, m.x, 5)),
    r"'x\*y' multiplies": row(lambda m: m.x * m.y <= 1),
    "'1/x' is not": row(lambda m: 1 / m.x <= 1),
    "coefficient of x in cap .* 1e.16": row(lambda m: 1e16 * m.x <= 1),
    "coefficient of z in cap .* 1e-13": lambda m: (
        m.add_component("z", pyo.Var(bounds=(0, 1e14))),
        row(lambda m: 1e-13 * m.z <= m.x)(m),
    ),
    "bound of cap": row(lambda m: m.x >= 1e25),
    "cost of x": lambda m: m.gain.set_value(1e18 * m.x + m.y),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_solved_is_refused_by_name(words):
    REFUSED[words](model := plain())
    with pytest.raises(InputError, match=words):
        loaded(model).resolve()


@pytest.mark.parametrize("form", ["SOS2", "CC", "DCC", "DLOG", "LOG", "MC", "INC"])
@pytest.mark.parametrize("name", SOLVERS)
def test_every_piecewise_form_follows_its_curve(form, name):
    m = pyo.ConcreteModel()
    m.power, m.fuel = pyo.Var([0, 1], bounds=(0, 4)), pyo.Var([0, 1], bounds=(0, 300))
    points = {"pw_pts": [0, 1, 2, 3, 4], "f_rule": [0, 200, 210, 260, 270]}
    m.curve = pyo.Piecewise([0, 1], m.fuel, m.power, **points, pw_constr_type="EQ", pw_repn=form)
    m.need = pyo.Constraint([0, 1], rule=lambda m, t: m.power[t] == (0.5, 2.5)[t])
    m.cost = pyo.Objective(expr=sum(m.fuel.values()))
    (solver := loaded(m, name)).resolve()
    assert solver.values(m.fuel) == approx([100, 235])  # the chord would give 33.75 and 168.75


@pytest.mark.parametrize("form", ["BIGM_BIN", "BIGM_SOS1"])
def test_the_big_m_forms_follow_a_curve_of_two_pieces(form):
    m = plain()  # on longer curves Pyomo's own rows are wrong, as it warns
    m.curve = pyo.Piecewise(m.y, m.x, pw_pts=[0, 5, 10], f_rule=[0, 1, 10], pw_constr_type="EQ", pw_repn=form)
    m.cap = pyo.Constraint(expr=m.x <= 6)
    assert loaded(m).resolve().objective == approx(12 + 2.8)


@pytest.mark.parametrize(("level", "values"), [(1, [0, 0, -5, 0]), (2, [0, 0, -5, 2]), (3, [4, 0, -5, 2])])
@pytest.mark.parametrize("name", SOLVERS)
def test_a_special_set_keeps_neighbours_by_weight(level, values, name):
    m = pyo.ConcreteModel()
    m.most = pyo.Param(range(4), initialize=dict(enumerate([4, 1, 0, 2])), mutable=True)
    m.x = pyo.Var(range(4), bounds=lambda m, i: (-5, m.most[i]))
    m.few = pyo.SOSConstraint(var=m.x, sos=level, weights={0: 1, 3: 2, 2: 3, 1: 4})
    m.gain = pyo.Objective(expr=m.x[0] + m.x[1] - m.x[2] + m.x[3], sense=pyo.maximize)
    (solver := loaded(m, name)).resolve()
    assert solver.values(m.x) == approx(values)


def test_formulas_and_references_follow_set_values():
    reference(m := plain())
    m.share = pyo.Constraint(expr=m.y * pyo.sqrt(m.p) <= 36 / m.p)
    m.half = pyo.Expression(expr=m.y / (m.p - 7))
    solver = loaded(m)
    solver.set_values(m.p, 9)
    assert solver.resolve().objective == approx(6 + 4 / 3)
    assert [*solver.values(m.all), *solver.values(m.half)] == approx([1, 2, 2 / 3])
    solver.set_values(m.p, 0)
    with pytest.raises(RunError, match=r"'p.*' is not finite"):
        solver.resolve()


def test_solve_sees_what_changed_in_the_model():
    m, solver = plain(), make_solver(SolverSettings())
    solver.solve(m)
    m.x.fix(1)
    m.cap = pyo.Constraint(expr=m.y <= 2)
    solver.solve(m)
    assert m.gain() == approx(4)


def sides():
    m = pyo.ConcreteModel()
    m.b = b = pyo.Block()
    b.most = parameter([0])
    b.first, b.second = pyo.Var([0], bounds=lambda b, t: (0, b.most[t])), pyo.Var([0], bounds=(0, 2))
    b.most[0] = 3
    either_or(b, b.first, b.second)
    m.gain = pyo.Objective(expr=b.first[0] + b.second[0], sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("change", "worth"),
    [
        (lambda m: None, 3),
        (lambda m: m.b.mode.fix(0), 2),
        (lambda m: m.gain.set_value(m.gain.expr - 0.5 * m.b.mode[0]), 2.5),
        (row(lambda m: m.b.mode[0] <= 0.5), 2),
        (lambda m: m.b.first_only.deactivate(), 5),
    ],
)
def test_an_either_or_rule_holds_when_its_binary_is_put_to_use(change, worth):
    change(model := sides())
    assert loaded(model).resolve().objective == approx(worth)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_bound_may_be_infinite(name):
    m = plain()
    m.z = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(-m.p, m.p))
    m.cap = pyo.Constraint(expr=m.x + m.z - m.p <= 0)
    m.least = pyo.Constraint(expr=-m.y >= -m.p)
    solver = loaded(m, name)
    for limit, worth in ((np.inf, 30), (4, 12), (np.inf, 30), (1e9, 30), (1e30, 30)):
        solver.set_values(m.p, limit)
        assert solver.resolve().objective == approx(worth)
    for limit in (-np.inf, np.nan):
        solver.set_values(m.p, limit)
        with pytest.raises(RunError, match=r"parameter p .*is not finite"):
            solver.resolve()


def test_a_coefficient_may_not_be_infinite():
    solver = loaded(m := sides())
    solver.set_values(m.b.most, np.inf)
    with pytest.raises(RunError, match=r"b.most\[0\] is not finite"):
        solver.resolve()
