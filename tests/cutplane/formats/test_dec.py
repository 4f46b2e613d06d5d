import pytest

from cutplane.errors import DocumentError
from cutplane.formats.dec import read_dec
from cutplane.formats.model import read_model

MODEL = """Maximize
 a + b + c + d
Subject To
 one: a + 2 b <= 4
 two_;1;: c + 2 d <= 4
 block: c - d <= 1
 link: a + c <= 3
End
"""
DEC = "PRESOLVED\n0\nNBLOCKS\n2\nBLOCK 1\none\nBLOCK 2\ntwo_;1;\nblock\nMASTERCONSS\nlink\n"


@pytest.fixture
def read(tmp_path):
    def run(text, model=MODEL, encoding="utf-8"):
        (tmp_path / "model").write_text(model)
        (tmp_path / "model.dec").write_bytes(text.encode(encoding))
        return read_dec(tmp_path / "model.dec", read_model(tmp_path / "model"))

    return run


@pytest.mark.parametrize(
    "text",
    [
        DEC,
        DEC.lower(),
        DEC.replace("\n", " \r\n"),
        DEC.replace("\n", "\t"),
        DEC.replace("BLOCK ", "BLOCKCONSS\n").replace("MASTERCONSS", "MASTERCONS"),
        "Block structure of one model\n\\\\ ndecomps 1\n" + DEC.replace("one\n", "one \\ the first\n# two\n\n"),
        DEC.replace("PRESOLVED\n0\nNBLOCKS\n2\n", ""),
        DEC.replace("PRESOLVED\n0", "PRESOLVED 1") + "LINKINGVARS\nMASTERVARS\nt_a\n",
        DEC.replace("MASTERCONSS\nlink\n", ""),
        DEC.replace("one\n", "one\none\n"),
        "CONSDEFAULTMASTER 0\n" + DEC.replace("block\n", ""),
        "CONSDEFAULTMASTER 0\nBLOCKVARS 1\na\nb\nBLOCKVARS 2\nc\nd\n",
    ],
)
def test_each_way_to_write_it_gives_the_same_blocks(read, text):
    assert read(text).blocks == read(text, encoding="utf-16").blocks == {1: [0], 2: [1, 2]}


def test_blocks_may_be_empty_or_count_from_zero(read):
    assert read("NBLOCKS 3\nBLOCK 2\nBLOCK 0\none\nBLOCK 1\nlink").blocks == {0: [0], 1: [3]}


def test_a_name_from_an_mps_file_may_have_spaces_or_look_like_a_comment(read):
    rows = "NAME\nROWS\n N  cost\n L  row 1\n L  #2\nCOLUMNS\n"
    model = rows + "    x         row 1     1\n    y         #2        1\nENDATA\n"
    assert read("BLOCK 1\nrow 1\nBLOCK 2\n#2\n", model).blocks == {1: [0], 2: [1]}


def test_what_was_assumed_is_noted(read):
    assert read(DEC).notes == []
    assert read(DEC.replace("block\n", "")).notes[0].endswith("are linking ones: block")
    assert "PRESOLVED 1" in read(DEC.replace("0", "1")).notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DEC.replace("link", "links"), "line 11: the model has no constraint called 'links'; is it link?"),
        (DEC.replace("MASTERCONSS", "MASTERCONSTS"), "is it MASTERCONSS?"),
        (DEC.replace("one", "a"), "BLOCK 1 lists constraints, and that is a variable"),
        (DEC.replace("0", "1").replace("one", "one_clq"), "says PRESOLVED 1; write one for the original model"),
        (DEC + "one\n", "line 12: one is already under BLOCK 1"),
        (DEC.partition("BLOCK 2")[0], "NBLOCKS is 2, but the file has 1"),
        (DEC.replace("BLOCK 1", "BLOCK"), "line 5: BLOCK must be followed by a whole number"),
        (DEC.replace("BLOCK 1\n", ""), "line 5: expected a heading"),
        ("one\n" + DEC, "line 1: one comes before any heading"),
        (DEC.replace("0", "2"), "PRESOLVED must be 0 or 1"),
        (DEC + "NBLOCKS 3", "NBLOCKS was already given as 2"),
        (MODEL, "it has no block"),
    ],
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(DocumentError, match=r"model\.dec") as raised:
        read(text)
    assert message in str(raised.value)
