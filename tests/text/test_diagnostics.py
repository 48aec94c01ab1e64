import pytest

import tablenet_ir
from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import ProgramError

GOOD = """\
lut.module 1
const @w : f32[1, 2] = [[1.0, -2.0]]
const @b : i8[1] = [3]
table @t : i8 = linear(@w) {chunk = 2}
func @main(%x: u1[?, 2]) -> i32[?, 1] {
  %index = lut.index @t, %x
  %sum = lut.gather @t, %index
  %y = add %sum, @b
  return %y
}
"""


def faults(text):
    with pytest.raises(ProgramError) as caught:
        tablenet_ir.parse(text)
    return caught.value.diagnostics


# Each edit gives exactly one fault, with the caret at the start of `under`.
@pytest.mark.parametrize(
    ("old", "new", "under", "message"),
    [
        ("lut.module 1\n", "", "const @w", "starts with lut.module 1"),
        ("module 1", "module 3", "3", "this is format 3"),
        ("table @t", "tabel @t", "tabel", "did you mean table?"),
        ("linear", "liner", "liner", "did you mean linear?"),
        ("chunk = 2", "chunks = 2", "chunks", "did you mean chunk?"),
        ("chunk = 2", "chunk = 2.5", "2.5", "expected an integer"),
        ("chunk = 2", "chunk = 2, chunk = 1", "chunk = 1", "given twice"),
        ("chunk = 2", "chunk: 2", ": 2", "expected '='"),
        ("chunk = 2}", "chunk = 2", "", "expected ',' or '}', but found the end of the line"),
        ("chunk = 2", "order = alternating", "alternating", 'write "alternating"'),
        ("chunk = 2", 'order = "alternating', '"alternating', "no closing quote"),
        ("chunk = 2", 'order = "\\q"', '"\\q"', "JSON's escapes"),
        ("chunk = 2", "planes = 20, chunk = 2", "2}", "an index of 40 bits"),
        ("chunk = 2", "scale = 1000", "i8 =", "use i16, from which `tablenet edit --entry i8`"),
        ("[3]", "[300]", "300", "does not fit i8"),
        ("[3]", "[3, 4]", "[3, 4]", "expected a list of 1, not a list of 2"),
        ("[3]", "[" * 5000, "[[[[", "nested past the limit of 16"),
        ("-2.0", "-1e39", "-1e39", "does not fit f32"),
        ("i8[1]", "i8[999999999999]", "[3]", "expected a list of 999999999999"),
        ("i8[1]", "int8[1]", "int8", "unknown type int8"),
        ("u1[?, 2]", "u1[1, 2]", "1, 2]", "expected ? first"),
        ("u1[?, 2]", "u1[?, 99999, 99999]", "%x", "past the limit of 67,108,864"),
        ("add %sum", "mul %sum", "mul", "nothing multiplies"),
        ("add %sum, @b", "add %sum", "add", "add takes a %value, then"),
        ("add %sum, @b", "add %sum @b", "@b", "expected ',', '{' or the end of the line"),
        ("add %sum, @b", "add %summ, @b", "%summ", "did you mean %sum?"),
        ("add %sum, @b", "add %sum, @b # more", "#", "comments start with //"),
        ("add %sum, @b", "clamp %sum {min = 0}", "clamp", "needs max"),
        ("add %sum, @b", "shl %sum, 31", "%y", "can overflow"),
        ("@t, %x", "%x {chunk = 1}", "1}", "@t has chunk = 2"),
        ("return %y", "return %y, %sum", "return", "declares 1 results, but returns 2"),
        ("return %y", "return %y\n%z = shl %y, 1", "%z", "no op may follow return"),
        ("  return %y\n", "", "}", "expected return"),
        ("%y\n}", "%y", "return", "expected } to close"),
        ("[3]", 'file("b")', "const @b", "side file"),
    ],
)
def test_one_fault_is_reported_once_at_its_place(old, new, under, message):
    text = GOOD.replace(old, new)
    (fault,) = faults(text)
    assert message in fault.message
    assert text.split("\n")[fault.at.line - 1][fault.at.column - 1 :].startswith(under)


@pytest.mark.parametrize(
    ("text", "message"), [("", "is empty"), ("a,b\n1,2\n", "is not a .lut program")]
)
def test_a_foreign_file_is_one_fault(text, message):
    (fault,) = faults(text)
    assert message in fault.message
    assert "starts with lut.module" in faults("// lut.module func")[0].message


def test_faults_of_every_kind_come_together_in_order():
    text = GOOD.replace("[3]", "[3").replace("chunk = 2", "chnk = 2, plains = 1")
    text = text.replace("  return", "  %z = shr %x, 99\n  %q = ad %x, 1\n  return")
    assert [(f.at.line, f.at.column) for f in faults(text)] == [
        *((3, 22), (4, 29), (4, 39), (9, 16), (10, 8))
    ]


def test_a_fault_shows_its_line_and_a_caret():
    (fault,) = faults(GOOD.replace("add", "ad"))
    assert str(fault) == (
        "<text>:8:8: unknown op ad; did you mean add?\n    %y = ad %sum, @b\n         ^"
    )


@pytest.mark.parametrize("line", ["?", "%a = nothing %x", "%a = add %x, %missing"])
def test_endless_faults_are_cut_off(line):
    text = GOOD.replace("  return", f"{line}\n" * 3000 + "return")
    assert len(faults(text)) == limits.MAX_FAULTS


def test_many_large_computed_tables_are_refused_uncomputed():
    table = 'table @f{} : f32 = function() {{of = "tanh", size = 16777216}}\n'
    (fault,) = faults(GOOD + "".join(map(table.format, range(1000))))
    assert "limit of 67,108,864 entries" in fault.message
    assert "@f4 " in fault.at.text


def test_too_much_text_is_refused_unparsed():
    with pytest.raises(tablenet_ir.TableNetError, match=r"past the limit of 8\.0 MiB"):
        tablenet_ir.parse(GOOD + "?" * limits.MAX_STATEMENT_BYTES)
