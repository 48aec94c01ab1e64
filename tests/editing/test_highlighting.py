"""The TextMate grammar gives every word of the fixtures a scope."""

import json
import re

import pytest

from support import ROOT

RULES = json.loads((ROOT / "editors/textmate/lut.tmLanguage.json").read_text())["patterns"]


def tokens(line):
    """As an editor reads a line: the match that starts first wins, and then the first rule."""
    at, patterns = 0, [(re.compile(rule["match"]), rule) for rule in RULES]
    while found := [(m, rule) for pattern, rule in patterns if (m := pattern.search(line, at))]:
        match, rule = min(found, key=lambda pair: pair[0].start())
        yield line[at : match.start()], None
        for group, scope in rule.get("captures", {"0": rule}).items():
            yield match[int(group)], scope["name"]
        at = match.end()
    yield line[at:], None


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/fixtures/*.lut")), ids=lambda p: p.name)
def test_only_punctuation_is_left_without_a_scope(path):
    lines = path.read_text().splitlines()
    plain = "".join(text for line in lines for text, scope in tokens(line) if scope is None)
    assert set(plain) <= set(" ,:[](){}")


def test_each_word_gets_its_scope():
    line = '%"a // b" = lut.index @t, %x {plane = 1}  // the "high" plane'
    assert [(text, scope.split(".")[0]) for text, scope in tokens(line) if scope] == [
        *(('%"a // b"', "variable"), ("lut.index", "entity"), ("@t", "variable")),
        *(("%x", "variable"), ("plane", "entity"), ("=", "keyword"), ("1", "constant")),
        ('// the "high" plane', "comment"),
    ]
