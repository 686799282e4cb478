"""Spells out the characters in users' text that steer a terminal, or break or reorder a line."""

import re

# C0, DEL and C1; the line and paragraph separators; and Unicode's Bidi_Control characters.
_CONTROLS = r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]"
_CONTROL = re.compile(_CONTROLS)
_CONTROL_OR_LOOKALIKE = re.compile(_CONTROLS + r"|\\(?=x[0-9a-f]{2}|u[0-9a-f]{4})")


def escaped(text: str) -> str:
    r"""Writes each control character as \x1b or \u202e. Texts that differ still differ afterwards.

    To that end, a backslash that only looks like the start of an escape becomes \x5c. Any other stays.
    """
    return _CONTROL_OR_LOOKALIKE.sub(_escape, text)


def _escape(found: re.Match[str]) -> str:
    code = ord(found[0])
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"


def escaped_json(line: bytes) -> str:
    """Returns one line of JSON as text that decodes to the same value, and holds no control character."""
    return _CONTROL.sub(lambda found: f"\\u{ord(found[0]):04x}", line.decode())
