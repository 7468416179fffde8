"""Warnings, which are written for the analyst, as the reader of a report needs them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from palt_sm._common import Message
from palt_sm.reporting.vocabulary import Vocabulary, capital

_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""  # a user's own text


def for_reader(warning: str, words: Vocabulary, subjects: Mapping[str, str]) -> str:
    """A warning in the reader's `words`. `subjects` says what its parameters are called."""

    def worded(typed: str, plain: str, name: Any = None, *value: float) -> str:
        return plain.format(words.condition(name, *value) if value else subjects.get(name, name))

    text = "".join(p if isinstance(p, str) else worded(*p) for p in Message.parts_of(warning))
    return capital(re.sub(_QUOTED, lambda found: f"“{found[0][1:-1]}”", text))


def finding(warning: str, words: Vocabulary) -> str:
    """What a warning about the data found, which is its first sentence. The rest is the remedy."""
    first = re.findall(r"(?:“.*?”|.)+?(?:\.(?= )|$)", for_reader(warning, words, {}), re.S)[0]
    return f"The data may have been misread. {first}"
