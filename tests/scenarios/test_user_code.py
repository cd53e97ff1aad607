import os

from scenarios.files import Files

POLICY = "import neighbour_of_policy\n\nclass Policy:\n    bid = neighbour_of_policy.BID\n"


def bid_of(folder, bid=None):
    if bid is not None:
        folder.mkdir(exist_ok=True)
        (folder / "policy.py").write_text(POLICY)
        (helper := folder / "neighbour_of_policy.py").write_text(f"BID = {bid}\n")
        os.utime(helper, (bid, bid))
    return Files(folder).load_class("policy.py:Policy").bid


def test_each_folder_has_its_own_helpers_as_they_now_stand(tmp_path):
    assert [bid_of(tmp_path / "a", 10), bid_of(tmp_path / "b", 20), bid_of(tmp_path / "a")] == [10, 20, 10]
    assert bid_of(tmp_path / "a", 30) == 30
