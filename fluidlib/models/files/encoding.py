"""Turn a file's bytes into text."""

import codecs

from fluidlib.errors import ModelError

MARKS = {  # UTF-32 first: its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def decode(data: bytes, notes: list[str]) -> str:
    """Follow the byte-order mark; without one, try UTF-16, UTF-8 and Windows-1252."""
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if encoding is None and abs(even - odd) > len(data[:400]) / 4:  # ASCII in UTF-16: every other byte is 0
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        # Five bytes are unassigned; keeping them apart keeps the names apart.
        text = data.decode("cp1252", errors="backslashreplace")
        if any(letter.isalpha() and not letter.isascii() for letter in set(text)):
            notes.append("not UTF-8, so read as Windows-1252; if the names look wrong, save it as UTF-8")
    if "\0" in text:
        raise ModelError("this is binary data, not text; check the file's suffix")
    return text.lstrip("\ufeff").rstrip("\x1a")
