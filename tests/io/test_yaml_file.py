import pytest

from streamproc.errors import UserError
from streamproc.io.yaml_file import YamlFile


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    return YamlFile(tmp_path / "c.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_scalars_mean_what_people_mean(tmp_path, encoding):
    text = "# Gräfenberg\r\na: [1e-3, NO, 00, 010, 12:30, 2012-08-14T03:00:00, -5, .5, True, ~, '7']\r\n010: x\r\n"
    assert load(tmp_path, text, encoding).data == {
        "a": [0.001, "NO", "00", "010", "12:30", "2012-08-14T03:00:00", -5, 0.5, True, None, "7"],
        "010": "x",
    }


def test_anchors_merges_and_lines(tmp_path):
    file = load(tmp_path, "a: &s {x: 1, y: 2}\nb:\n  - *s\n  - {<<: *s, y: 3}\n")
    assert file.data["b"] == [{"x": 1, "y": 2}, {"x": 1, "y": 3}]
    assert file.line_of(("b", 1, "absent")) == 4


def test_a_large_file_needs_no_space_between_a_colon_and_a_bracket(tmp_path):
    assert load(tmp_path, "a: &a 1\nb: {band:[*a, 3]}" + " " * 40_000).data == {"a": 1, "b": {"band": [1, 3]}}
    with pytest.raises(UserError, match="line 1: put a space"):
        load(tmp_path, "b: {band:[1, 3]}" + " " * 2_000_000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3: the key 'a' is repeated from line 1"),
        ("a:\n\tb: 1\n", "line 2.*not tabs"),
        ("a: [*.SHZ]\n", "quotes"),
        ("a: &a [*a]\n", "deeper than the limit"),
        ("a: 1\n---\nb: 2\n", "line 2.*single document"),
        ("a: &x 1\nb: &x 2\n", "line 2.*anchor 'x' is repeated"),
        ("a: *x\n", "undefined alias.*quotes"),
        ("[a]: 1\n", "plain word"),
        (f"a: &a {'[' * 20}{']' * 20}\nb: {'[' * 20}*a{']' * 20}\n", "line 2.*deeper than the limit"),
        ("[" * 5000, "deeper than the limit"),
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)), "limit of 500000"),
    ],
    ids=range(11),
)
@pytest.mark.parametrize("padding", [0, 40_000], ids=["small", "large"])
def test_faults(tmp_path, text, message, padding):
    """A large file has another parser."""
    with pytest.raises(UserError, match=message):
        load(tmp_path, text + " " * padding)
