import pytest
from hypothesis import given
from hypothesis import strategies as st

from wolfepack import InputError
from wolfepack.sweeps.spec.spreadsheet import read_columns

CLEAN = "n,c1,scaling,rule\n1200,0.000001,true,a b\n30,-1.125,false,\n"
COLUMNS = {"n": [1200, 30], "c1": [1e-6, -1.125], "scaling": [True, False], "rule": ["a b", None]}
SAVED = {
    "clean": CLEAN,
    "german": "n;c1;scaling;rule\r\n1.200;1,00E-06;WAHR;a b\r\n30;-1,125;FALSCH;\r\n;;;\r\n",
    "french": "n;c1;scaling;rule\n1\u202f200;0,000001;VRAI;a b\n30;−1,125;FAUX;\n",
    "swiss": "n;c1;scaling;rule\n1’200;0.000001;WAHR;a b\n30;-1.125;FALSCH;\n",
    "russian": "n\tc1\tscaling\trule\n1\u00a0200\t1E-06\tИСТИНА\ta b\n30\t-1,1250\tЛОЖЬ\t\n",
    "english": 'n,c1,scaling,rule,,\n"1,200",0.0001%,TRUE,"a b",,\n30,-1.125,FALSE,,,\n',
    "quoted commas": '"n","c1","scaling","rule"\n1200,"0,000001",True,a b\n30,"-1,125",False,\n',
    "scientific": "n,c1,scaling,rule\n1200,1.000E-06,true,a b\n30,-1.125E+00,false,\n",
    "accounts": CLEAN.replace("-1.125", "(1.125)"),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "titled": "Settings,,,\n,,,\n" + CLEAN,
    "commented": "# From the pilot, 3 May\n" + CLEAN + "\n# n = 40 diverges\n",
    "padded": CLEAN.replace(",", " , "),
    "numbered by pandas": ",n,c1,scaling,rule\n0,1200,1e-06,True,a b\n1,30,-1.125,False,\n",
}


def read(tmp_path, text, encoding="utf-8", **kinds):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    return read_columns(tmp_path / "s.csv", kinds)[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", SAVED)
def test_a_sheet_from_any_locale_gives_the_same_cases(tmp_path, form, encoding):
    assert repr(read(tmp_path, SAVED[form], encoding)) == repr(COLUMNS)


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=3),
    st.sampled_from([".0f", ",.0f", ".3f", ",.3f", ".3E", ".6g", ",.2f"]),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(",;\t"),
)
def test_no_format_of_a_number_is_misread(tmp_path_factory, numbers, form, marks, separator):
    cells = [format(number, form) for number in (*numbers, 0.5)]
    local = [cell.translate(str.maketrans(",.", marks)) for cell in (*cells, "0.25")]
    text = f"a{separator}b\n" + "".join(f'"{cell}"{separator}1\n' for cell in local)
    found = read(tmp_path_factory.getbasetemp(), text)["a"]
    assert found[:-1] == [float(cell.replace(",", "")) for cell in cells]


def test_one_column_may_have_decimal_commas(tmp_path):
    assert read(tmp_path, "p\n1,5\n2\n") == {"p": [1.5, 2]}


def test_text_stays_text(tmp_path):
    found = read(tmp_path, 'id,tag,note\n007,12,"a,\nb"\nx,1e3,=1+1\n', tag=str)
    assert found == {"id": ["007", "x"], "tag": ["12", "1e3"], "note": ["a,\nb", "=1+1"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n;p\n1.000;2\n", 'line 2: n = "1.000" could be 1000 or 1.000'),
        ('n,p\n"1,000",2\n', 'line 2: n = "1,000" could be 1000 or 1.000'),
        ("n;p\n1,5;0.5\n2;1,250\n", "line 3: p = .* could be"),
        ("n,p\n10,1,5\n", 'line 2: "5" is in column 3, which has no heading'),
        ("n,p\n10,1\n20\n", "line 3: the row ends after cell 1"),
        ("n,p\n10,#DIV/0!\n", "line 2: p = .* is a spreadsheet's error"),
        ('n,p\n10,"a\n20,b\n', "line 2: cannot be split into cells"),
        ("n,p\n-,kg\n10,1\n", 'line 2: n = "-" should be a number'),
        ("p\n1.5\nauto\nn/a\n", 'line 4: p = "n/a" should be a number'),
        ("n,n\n1,2\n", 'two columns are headed "n"'),
        ("10,1\n20,2\n", "line 1: .* should be the name of an option"),
        ("n,step size\n1,2\nweak,strong\n", 'line 1: "step size" should be the name'),
        ("n,p\n", "no cases below"),
        ("", "first row with the names"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
