import gzip
import json
import math

import pytest

from cutplane.errors import DocumentError
from cutplane.protocol.documents import MAX_NESTING, read_json

DOCUMENT = {"name": "größe 😀", "values": [1, 2.5e-7, None]}


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_reads_every_unicode_encoding(encoding, mark):
    text = mark + json.dumps(DOCUMENT, ensure_ascii=False, indent=1).replace("\n", "\r\n")
    assert read_json(text.encode(encoding)) == DOCUMENT


def test_leaves_infinities_for_the_models_to_judge():
    assert read_json(b"[Infinity, -Infinity, 1e999]") == [math.inf, -math.inf, math.inf]


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b" \n", "empty"),
        (b'{"a": 1,}', "comma"),
        (b"{'a': 1}", "double quotes"),
        ("{“a”: 1}".encode(), "double quotes"),
        (b'{"a": 1 // one\n}', "comments"),
        (b'{"a": None}', "null"),
        (b'{"a": -inf}', "null for no bound"),
        (b'{\n"a": [1, ', "line 2.*ends early"),
        (b"job.json", "--data-binary"),
        ('{"name": "größe"}'.encode("latin-1"), "UTF-8"),
        (gzip.compress(b"{}", mtime=0), "gzip"),
        (b'{"a": 1, "a": 2}', "'a' appears twice"),
        (b'"\\ud800"', "surrogate"),
        (b"1" * 5000, "digits"),
        (b"[" * 100_000, "nested"),
        (b'{"a":' * 65 + b"1" + b"}" * 65, "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_names_the_cause(raw, cause):
    with pytest.raises(DocumentError, match=cause):
        read_json(raw)


def test_brackets_in_strings_are_not_nesting():
    document = ["[" * 100, '\\"{' * 100, "\\", "", "[[", *[[]] * 100]
    for _ in range(MAX_NESTING - 2):
        document = [document]
    assert read_json(json.dumps(document).encode()) == document
    with pytest.raises(DocumentError, match="nested"):
        read_json(json.dumps([document]).encode())


def test_a_markdown_fence_is_left_out_and_lines_keep_their_numbers():
    assert read_json(b'```json\r\n{"a": "```"}\r\n```\r\n') == {"a": "```"}
    with pytest.raises(DocumentError, match="line 3"):
        read_json(b"```\n{\n1}\n```")
