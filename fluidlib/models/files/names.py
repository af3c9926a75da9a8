"""Carry any phase name through formats that trim, evaluate or forbid some text."""

import re

from fluidlib import storage
from fluidlib.errors import ModelError

RATE_HEADING = re.compile(r"((net|fluid)[ _-]?)?(rate|drift)s?\s*([(\[].*[)\]])?[:*]?", re.IGNORECASE)
PHASE_HEADING = re.compile(r"((phase|state)([ _-]?name)?|name)s?[:*]?", re.IGNORECASE)
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
MAX_CELL = 32767  # characters in a cell of Excel


def escape(name: str) -> str:
    """Spell the characters that XML and NumPy's strings lose as ``_xHHHH_``, as Excel does."""
    unsafe = "[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-F]{4})"
    return re.sub(unsafe, lambda match: f"_x{ord(match[0]):04X}_", name)


def unescape(text: str) -> str:
    """Undo `escape`."""
    return re.sub("_x([0-9A-F]{4})_", lambda match: chr(int(match[1], 16)), text)


def tidy(text: str) -> str:
    """Drop padding and invisible marks, and make non-breaking spaces plain."""
    return text.translate(INVISIBLE).replace("\xa0", " ").replace("\u202f", " ").strip()


def folded(name: str) -> str:
    """What two spellings of one name share."""
    return re.sub(r"[\s_]+", "", name.casefold())


def to_cell(name: str) -> str:
    """A name as a table's cell, with an apostrophe first if it must be taken literally."""
    cell = escape(f"'{name}" if _is_fragile(name) else name)
    if len(cell) > MAX_CELL:
        raise ModelError(f"the name {name[:20]!r}... is too long for a cell; shorten it, or save as .json")
    return cell


def from_cell(cell: str) -> str:
    """Undo `to_cell`, and tidy a name that was typed."""
    text = unescape(cell)
    return text[1:] if text.startswith("'") and _is_fragile(text) else tidy(text)


def _is_fragile(name: str) -> bool:
    bare = name.lstrip("'")
    is_heading = RATE_HEADING.fullmatch(bare) or PHASE_HEADING.fullmatch(bare)
    return bool(not bare or is_heading or storage.inert(bare) != bare or tidy(bare) != bare)
