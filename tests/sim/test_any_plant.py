import pytest

from tests.any_plant import faults


@pytest.mark.parametrize("seed", [*range(12), 76, 145, 245])
def test_every_policy_is_right_on_any_plant(seed):
    assert faults(seed) == []
