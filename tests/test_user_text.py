"""Text comes back as it was typed, however it was saved."""

import pytest

from adr.errors import UserError
from adr.user_text import read_text

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def read(tmp_path, raw):
    (tmp_path / "file").write_bytes(raw)
    return read_text(tmp_path / "file", 1000)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("text", ["a: ±1 °\n", "name: Ørsted–2 ÅÄÖ µ\ndelay: 1\n", "# coding: latin-1\nname: é\n"])
def test_short_text_full_of_symbols(text, encoding, tmp_path):
    assert read(tmp_path, text.encode(encoding)) == text


def test_valid_utf_8_is_never_taken_for_another_encoding(tmp_path):
    assert read(tmp_path, "\u200binertia: [100000, 120000, 150000]\n".encode()) == "inertia: [100000, 120000, 150000]\n"


def test_a_comment_in_an_unknown_encoding_does_not_stop_the_rest(tmp_path):
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert read(tmp_path, "# modèle\ndelay: 1\n".encode("mac_roman")) == "# mod\ufffdle\ndelay: 1\n"


@pytest.mark.parametrize("raw", ["delay: 1\n".encode("utf-16")[:-1], b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\0"])
def test_what_is_not_whole_text_is_refused(raw, tmp_path):
    with pytest.raises(UserError, match="not a text file"):
        read(tmp_path, raw)
