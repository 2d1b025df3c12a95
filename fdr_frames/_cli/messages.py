"""The library's messages in the command's words.

A message is first taken apart. What the user wrote, which is in quotes or is a path that was given, is data and is
passed on as it is. Only in the rest do `name=` and `verb()` become flags and commands.
"""

import re
from collections.abc import Collection

from fdr_frames._api.declaring import VERBS
from fdr_frames._cli import flags

_SWITCHED_OFF = {name for verb in VERBS.values() for name, default in verb.defaults.items() if default is True}
_SWITCHED_OFF |= {str(option.name) for option in flags.READING if option.secondary_opts}
_KEYWORDS = {name for verb in VERBS.values() for name in verb.defaults}
_KEYWORDS |= {"overwrite", *(str(option.name) for option in (*flags.READING, *flags.PARQUET))}

# Text as `repr` quotes it. The apostrophe in "can't" or "rows' " follows a letter, so it opens nothing.
_QUOTED = r"""(?<!\w)b?(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_CALL = r"(?<![\w/\\])(?P<verb>[a-z][a-z0-9_]*)\((?P<argument>\w+=[^(),]*)?\)(?![/\\]|\.\w)"
_NAME = rf"(?<![\w(=/\\-])(?P<name>{'|'.join(_KEYWORDS)})="
_NO_FOLDER = r"""(?![^\s'"]*[/\\])"""  # as in alpha=0.05/part.parquet
_KEYWORD = rf"""{_NAME}{_NO_FOLDER}(?P<value>(?:True|False)\b|(?=[\w"'-]))?"""


def in_flags(message: str, verbatim: Collection[str] = ()) -> str:
    """Spell the arguments and calls in a message as flags and commands."""
    paths = sorted((text for text in verbatim if "=" in text or "(" in text), key=len, reverse=True)
    return re.sub("|".join([_QUOTED, *map(re.escape, paths), _CALL, _KEYWORD]), _respelled, message)


def _respelled(part: re.Match[str]) -> str:
    if part["verb"]:
        return f"{part['verb']} {in_flags(part['argument'] or '')}".strip()
    if not part["name"]:
        return part[0]
    flag = flags.dashed(part["name"])
    if part["value"] == "False":
        return flags.dashed(f"no_{part['name']}") if part["name"] in _SWITCHED_OFF else f"no {flag}"
    return f"{flag} " if part["value"] == "" else flag
