"""The clock's mark, as bid folders store it."""

import pytest

from sim.clock import Mark, Moment, Phase
from tests.plants import prices, small

EPOCH_S = 1_704_196_800  # 2024-01-02T12:00Z


@pytest.fixture(scope="module")
def plant():
    """With three markets, a gate's turn is a third, which no float holds exactly."""
    gates = {"early": "15:00", "late": "22:00"}
    intraday = {name: {"price": name, "gate_closure": gate} for name, gate in gates.items()}
    return small(prices(1, 50), dict.fromkeys(gates, prices(1, 50)), intraday=intraday).settings.plant


@pytest.mark.parametrize("turn", range(3))
def test_a_mark_is_read_as_it_was_stored(plant, turn):
    mark = Mark(Moment(EPOCH_S, Phase.GATE, turn), replanned_s=EPOCH_S)
    assert Mark.from_json(mark.to_json(plant), plant) == mark


@pytest.mark.parametrize("turn", range(3))
def test_a_released_mark_just_after_a_gate_stands_before_the_next_turn(plant, turn):
    stored = [5 * EPOCH_S + 2 + turn / 3 + 1e-4, None]
    assert Mark.from_json(stored, plant) == Mark(Moment(EPOCH_S, Phase.GATE, turn + 1))
