import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from nav_nodes.errors import InputError
from nav_nodes.files.documents import Dumper, parse_yaml, read_yaml
from nav_nodes.files.writing import as_text, replacing

LEAVES = st.integers() | st.floats(allow_nan=False) | st.booleans() | st.text("01e.:-a #\té", max_size=6)
TREES = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("abc", min_size=1), inner, max_size=3),
    max_leaves=8,
)
BOMB = "a0: &a0 [x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(25))


@given(TREES)
def test_what_we_write_reads_the_same_here_and_in_yaml_1_1(tree):
    text = yaml.dump({"key": tree}, Dumper=Dumper, allow_unicode=True)
    assert parse_yaml(text) == yaml.safe_load(text) == {"key": tree}


def test_numbers_are_read_as_people_mean_them():
    text = "%YAML:1.0\nsun:\n\tazimuth:\t045\n\tsmall: 1e-3\n\ttime: 1:30\t# noon\n"
    assert parse_yaml(text) == {"sun": {"azimuth": 45, "small": 0.001, "time": "1:30"}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "'a' is given twice, on lines 1 and 3"),
        ("[" * 40 + "]" * 40, "32 levels"),
        (BOMB, "200,000 values"),
        ("a: &a [*a]", "over the limit"),
        ("#" * 2**21, "over the limit of 1 MB"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
    ],
    ids=["repeated", "deep", "aliases", "endless", "large", "code"],
)
def test_what_is_ambiguous_or_enormous_is_refused(tmp_path, text, message):
    (tmp_path / "file.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_yaml(tmp_path / "file.yaml")


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_name_is_never_a_formula_or_a_second_row():
    assert [as_text(name) for name in ("=1+1", " @x", "a\r\nb", "plain")] == ["'=1+1", "' @x", "a\\r\\nb", "plain"]
