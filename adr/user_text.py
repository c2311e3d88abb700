"""Read text as people type and save it."""

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from adr.errors import UserError

# The pattern is possessive, so that a long run of digits is not tried again from each of its places.
NUMBER = re.compile(r"[-+]?+([0-9]++[.,]?+[0-9]*+|\.[0-9]++)([eE][-+]?+[0-9]++)?+")
NARROW_ENCODINGS = ["utf_8", "cp1252", "latin_1"]
WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # These spell ASCII with zero bytes.
SAMPLE_BYTES = 2**18  # The start of a long file decides its encoding.
# Invisible marks are dropped. The control characters are what Latin-1 makes of an unknown encoding's letters.
STRAY_CHARACTERS = dict.fromkeys([0xFEFF, 0x200B, 0x1A], "") | dict.fromkeys(range(0x80, 0xA0), "\ufffd")


def read_text(path: Path, limit_bytes: int) -> str:
    """Decode a user's file, whatever its encoding and line ends."""
    _check_file(path)
    if path.stat().st_size > limit_bytes:
        raise UserError(f"{path} is larger than the limit of {limit_bytes:,} bytes. Check the path, or shorten it.")
    text = str(_reading(path, path.read_bytes())).replace("\r\n", "\n").replace("\r", "\n")
    return text.translate(STRAY_CHARACTERS)


def read_lines(path: Path, longest: int) -> Iterator[str]:
    """Decode a file of any size, line by line. A longer line than `longest` comes in pieces that are just too long."""
    _check_file(path)
    with path.open("rb") as file:
        sample = file.read(SAMPLE_BYTES)
    if len(sample) == SAMPLE_BYTES and b"\0" not in sample:  # The sample must not end within a character.
        sample = sample.rstrip(bytes(range(0x80, 0x100)))
    with path.open(encoding=_reading(path, sample).encoding, errors="replace") as text:
        while line := text.readline(longest + 1):
            yield (line if line.isascii() and "\x1a" not in line else line.translate(STRAY_CHARACTERS)).rstrip("\n")


def _check_file(path: Path) -> None:
    if not path.is_file():
        raise UserError(f"{path} is not a file. Check the path.")


def _reading(path: Path, raw: bytes) -> CharsetMatch:
    candidates = WIDE_ENCODINGS if b"\0" in raw else NARROW_ENCODINGS
    # Numbers and units look like noise to the library, so it may not refuse a reading, or put one before valid UTF-8.
    readings = from_bytes(raw, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False)
    reading = min(readings, key=lambda match: (match.encoding != "utf_8", match.encoding != "cp1252"), default=None)
    if reading is None or "\0" in str(reading):
        raise UserError(f"{path} is not a text file, or is cut short. Save it as UTF-8 text.")
    if not reading.encoding.startswith("utf"):
        warnings.warn(
            f"{path} is not UTF-8, and was read as Windows-1252. If a name looks wrong, save it as UTF-8.", stacklevel=1
        )
    return reading


def plain_signs(text: str) -> str:
    """Restore the minus signs and the spaces in numbers, which word processors replace with lookalikes."""
    return re.sub("[\u2010-\u2014](?=[0-9.])", "-", text).translate({0xA0: " ", 0x202F: " ", 0x2212: "-"})
