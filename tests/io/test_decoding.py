"""From bytes to text."""

import pytest

from demography.findings import Notes, Refusal
from demography.io.formats.decoding import decoded

WESTERN = ["été", "Größe", "pequeño", "<5 cm²", "1–2 yr", "µm", "adult\xa0", "—"]
OTHERS = ["λ", "−1", "≥5", "Łąka", "Лес", "種子", "\u200b0"]


def matrix(stage):
    return f",young,{stage}\r\nyoung,0,2\r\n{stage},0.5,0.8\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("stage", WESTERN + OTHERS)
def test_a_short_file_in_unicode(stage, encoding):
    notes = Notes()
    assert decoded("a.csv", matrix(stage).encode(encoding), None, notes) == matrix(stage)
    assert not notes


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("end", ["", "\n"], ids=["even", "odd"])
@pytest.mark.parametrize("stage", WESTERN)
def test_a_short_file_with_no_byte_order_mark(stage, end, encoding):
    notes, text = Notes(), matrix(stage) + end
    assert decoded("a.csv", text.encode(encoding), None, notes) == text
    expected = [("note", "not Unicode")] if encoding == "cp1252" else []
    assert [(finding.level, finding.name) for finding in notes.findings] == expected


@pytest.mark.parametrize(
    "content",
    [matrix("Лес").encode("cp1251"), matrix("šťáva").encode("cp1250"), matrix("Côte").encode() + b"C\xf4te"],
    ids=["Cyrillic", "a byte that cp1252 lacks", "partly UTF-8"],
)
def test_garbled_names_are_a_warning_and_leave_the_numbers(content):
    notes = Notes()
    assert ",0.5,0.8\r\n" in decoded("a.csv", content, None, notes)
    [finding] = notes.findings
    assert (finding.level, finding.parameters) == ("warning", ("encoding",))


def test_a_declared_encoding_yields_only_to_a_byte_order_mark():
    for saved in ("cp1250", "utf-8-sig", "utf-16"):
        assert decoded("a.csv", matrix("Łąka").encode(saved), "cp1250") == matrix("Łąka")


@pytest.mark.parametrize(("encoding", "name"), [("klingon", "unknown encoding"), ("utf-8", "wrong encoding")])
def test_a_declared_encoding_that_does_not_fit(encoding, name):
    with pytest.raises(Refusal) as caught:
        decoded("a.csv", b"\xe9t\xe9", encoding)
    assert (caught.value.name, caught.value.parameters) == (name, ("encoding",))
