import pytest

from tablenet_ir import TableNetError, TableNetWarning
from tablenet_ir.data.dataset import read_dataset
from tablenet_ir.ir.columns import Slot

ROWS = [[0.5, -1.25, 3.0], [1234.5, 0.001, -7.0]]
CLEAN = "0.5,-1.25,3\n1234.5,1e-3,-7\n"
GERMAN = "0,5;-1,25;3\n1234,5;0,001;-7\n"
VARIANTS = {
    "clean": CLEAN,
    "no final newline": CLEAN.strip(),
    "header": "a,b,c\n" + CLEAN,
    "header with digits": "1x1,1x2,1x3\n" + CLEAN,
    "header over two lines": '"a\n(m)",b,c\n' + CLEAN,
    "title": "Run 7; caf\u00e9,,\nexported,2024\n,,\na,b,c\n" + CLEAN,
    "comments": "# a b c\n" + CLEAN + "# end\n",
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "joined files": "a,b,c\n" + CLEAN.replace("\n", "\na,b,c\n", 1),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "margin": ",a,b,c\n," + CLEAN.replace("\n", "\n,"),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "a,x;b;c\n" + GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"0,5","-1,25",3\n"1234,5","0,001",-7\n',
    "declared": "sep=;\n" + GERMAN,
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands with points": GERMAN.replace("1234", "1.234"),
    "thousands with spaces": GERMAN.replace("1234", "1\u00a0234"),
    "pandas": ",0,1,2\n0,0.5,-1.25,3\n1,1234.5,1e-3,-7\n",
    "R": '"","a","b","c"\n"1",0.5,-1.25,3\n"2",1234.5,1e-3,-7\n',
}


def read(tmp_path, text, encoding="utf-8", columns=None):
    (tmp_path / "x.csv").write_bytes(text.encode(encoding))
    return read_dataset(tmp_path / "x.csv", [Slot("x", (columns,))]).samples.tolist()


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_gives_the_clean_result(variant, tmp_path):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"):
        assert read(tmp_path, VARIANTS[variant], encoding) == ROWS
    assert read(tmp_path, VARIANTS[variant].replace("\n", "\r\n"), columns=3) == ROWS


def test_one_column(tmp_path):
    assert read(tmp_path, "Labels 2024\nlabel\n3\n\n\u22124\n") == [[3], [-4]]


def test_a_header_of_column_numbers_is_never_passed_over_in_silence(tmp_path):
    with pytest.warns(TableNetWarning, match="taken as a header"):
        assert read(tmp_path, "0,1,2\n" + CLEAN) == ROWS
    with pytest.warns(TableNetWarning, match="taken as a sample"):
        assert read(tmp_path, "0,1,2\n3,3,1\n") == [[0, 1, 2], [3, 3, 1]]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("O.5,1,2\n3,4,5\n", None, "line 1, column 1: 'O.5' is not a number"),
        ("0.5x\n3\n", None, "line 1, column 1"),
        ("NA,NA\n3,4\n", None, "line 1, column 1"),
        ("1,2\n#DIV/0!,4\n", None, "line 2, column 1"),
        ("1,2\n1_0,4\n", None, "line 2, column 1"),
        (",1,2\n3,4,5\n", None, "line 1, column 1: the cell is empty"),
        ("a,b,c\n1,2,3\n\n4,,6\n", None, "line 4, column 2: the cell is empty"),
        ("1,2,3\n4,5\n", None, "line 2: the row has 2 numbers, but line 1 has 3"),
        ("1,2\nTotal,2\n", None, "'Total' is not a number"),
        ("1,234\t5\n2,345\t6\n", None, "line 1: '1,234' could have a decimal mark or"),
        ("1.234;5\n", None, "'1.234' could have"),
        ("0,5;1\n0.5;2\n", None, "where the decimal mark is ','"),
        ("0,5\n1,5\n", 1, "if the commas are decimal marks"),
        (
            "7,1,2\n8,3,4\n",
            2,
            "has 3 columns, but a sample takes 2; leave out any column of labels",
        ),
        ("a,b\n", None, "no rows of numbers"),
        ("", None, "no rows of numbers"),
        ('1,2\n"' + "3" * 200_000, None, "a quote is left open"),
    ],
    ids=lambda item: str(item)[:20],
)
def test_what_is_wrong_or_ambiguous_is_named(text, columns, message, tmp_path):
    with pytest.raises(TableNetError, match=message):
        read(tmp_path, text, columns=columns)
