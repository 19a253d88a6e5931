import pytest

from gaitlens import RefusalError
from gaitlens.training.rule_files import read_rules
from tests.support import ROOT

LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 40))
MERGES = "a0: &a0 {x: 1}\n" + "".join(f"a{i}: &a{i} {{<<: [*a{i - 1}, *a{i - 1}]}}\n" for i in range(1, 40))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LAUGHS, "aliases"),
        (MERGES, "aliases"),
        ("a: &a [*a]", "aliases"),
        ("[" * 10_000, "nested"),
        ("a: 1" + ":1" * 10_000, "2,000 characters"),
        ("#" * 3_000_000, "2 MB"),
        *((f"a: {value}", "not valid YAML") for value in ("!!bool 7", "!!timestamp x", "!!int ''", "!!map [a]")),
    ],
    ids=lambda value: value[:16],
)
def test_a_rule_file_that_would_grow_or_does_not_fit_its_tags_is_refused(text, cause):
    with pytest.raises(RefusalError, match=cause):
        read_rules(text.encode())


def test_an_alias_may_still_repeat_a_rule():
    text = (ROOT / "tests" / "stored" / "v1" / "rules.yaml").read_bytes()
    rules = read_rules(text.replace(b"- rule: 1\n", b"- &first\n  rule: 1\n") + b"- *first\n").rules
    assert rules[-1] == rules[0]
