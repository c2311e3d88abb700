"""Read text as people type and save it."""

import codecs
import re
import warnings
from pathlib import Path

from adr.errors import UserError

# Possessive, so that a long run of digits is not tried again from each of its places.
NUMBER = re.compile(r"[-+]?+([0-9]++[.,]?+[0-9]*+|\.[0-9]++)([eE][-+]?+[0-9]++)?+")
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, limit_bytes: int) -> str:
    """Decode a user's file, whatever its byte-order mark and line ends."""
    if not path.is_file():
        raise UserError(f"{path} is not a file. Check the path.")
    if path.stat().st_size > limit_bytes:
        raise UserError(f"{path} is larger than the limit of {limit_bytes:,} bytes. Check the path, or shorten it.")
    raw = path.read_bytes()
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:4]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or b"\0" in raw:
            raise UserError(f"{path} is not a text file, or is cut short. Save it as UTF-8 text.") from None
        text = raw.decode("cp1252", errors="replace")
        warnings.warn(
            f"{path} is not UTF-8, and was read as Windows-1252. If a name looks wrong, save it as UTF-8.", stacklevel=1
        )
    if "\0" in text:
        raise UserError(f"{path} is not a text file. Save it as plain text.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.translate({0xFEFF: None, 0x200B: None, 0x1A: None})


def plain_signs(text: str) -> str:
    """For numbers. Word processors turn a minus into a dash, and a space into one that does not break."""
    return re.sub("[\u2010-\u2014](?=[0-9.])", "-", text).translate({0xA0: " ", 0x202F: " ", 0x2212: "-"})
