"""A change of results cannot miss the cache: lists and their versions change together."""

import pytest

from tests.pinned.record import CASES, differing, key_of, lists_of, make_translator, read_pinned

PINNED = read_pinned()
pytestmark = pytest.mark.xdist_group("pinned")


@pytest.fixture(scope="module")
def translator(tmp_path_factory):
    return make_translator(tmp_path_factory.mktemp("pinned"))


@pytest.mark.parametrize("case", CASES)
def test_lists_change_only_with_their_versions(translator, case):
    pinned = PINNED.get(case, {"key": None})
    assert key_of(translator, case) == pinned["key"], "Pin the new lists: python -m tests.pinned.record"
    changed = differing(pinned["lists"], lists_of(translator, case))
    assert not changed, "Raise the version of the code that changed these lists, then: python -m tests.pinned.record"
    assert len(pinned["lists"]) >= 2


@pytest.mark.parametrize(
    ("rule", "other"),
    [
        ("pipeline.selection.checks._ARTICLES", {}),
        ("pipeline.selection.checks.mismatches", lambda *texts: []),
        ("pipeline.decoding.combiners.base._SURPRISE", -99),
        ("pipeline.selection.selectors._FLATTENING", 50),
    ],
)
def test_a_changed_rule_is_noticed(translator, monkeypatch, rule, other):
    case = "recommended on new text"
    monkeypatch.setattr(rule, other)
    assert differing(PINNED[case]["lists"], lists_of(translator, case))
