import pytest

from sim.assets import ASSET_KINDS
from sim.basics.errors import suggest

KEYS = [
    "capacity_mwh",
    "initial_mwh",
    "discharge_mw",
    "discharge_efficiency",
    "max_mw",
    "export_mw",
    "DK1",
    "a",
]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("capacty_mwh", "capacity_mwh"),
        ("capcaity_mwh", "capacity_mwh"),
        ("Capacity-MWh", "capacity_mwh"),
        ("capacity", "capacity_mwh"),
        ("max_mv", "max_mw"),
        ("discharge_efficiencyy", "discharge_efficiency"),
    ],
)
def test_a_misspelling_gets_its_key(typed, meant):
    assert suggest(typed, KEYS) == f"Did you mean '{meant}'?"


@pytest.mark.parametrize(
    "typed",
    [
        "min_mwh",
        "self_discharge",
        "round_trip_efficiency",
        "charge_efficiency",
        "capacity_mw",
        "capacity_kwh",
        "max_mwh",
        "min_mw",
        "import_mw",
        "DK2",
        "b",
    ],
)
def test_another_meaning_gets_the_list(typed):
    assert suggest(typed, KEYS) == f"Choose from: {', '.join(KEYS)}."


def test_no_key_of_one_asset_is_offered_for_a_key_of_another():
    keys = {key for kind in ASSET_KINDS.values() for key in kind.model_fields}
    assert [key for key in keys if suggest(key, keys - {key}).startswith("Did")] == []
