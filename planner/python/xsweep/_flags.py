"""Python values as flags. Each is `--KEY=VALUE`, since a value may begin with a dash."""

from __future__ import annotations

import json
import keyword
import os
from collections.abc import Iterable, Iterator, Mapping

from ._errors import BadInput


def of_keys(model: str, keys: Mapping[str, object]) -> Iterator[str]:
    """The flags of `sim`, where a bool is a value like any other."""
    for key, value in keys.items():
        if value is None:
            continue
        if key.endswith("_") and keyword.iskeyword(key[:-1]):
            key = key[:-1]
        if (model, key) == ("command", "run") and not isinstance(value, str):
            texts = [_words(value)]
        elif isinstance(value, Mapping):
            texts = list(_pairs(key, value))
        else:
            texts = _values(key, value)
        yield from (f"--{key}={text}" for text in texts)


def of_options(options: Mapping[str, object]) -> Iterator[str]:
    """The flags of other commands, where a bool is a switch."""
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            yield flag
        elif value is not None and value is not False:
            yield f"{flag}={_text(value)}"


def _is_several(value: object) -> bool:
    # A NumPy array without dimensions claims to be iterable.
    is_single = isinstance(value, (str, bytes, os.PathLike)) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not is_single


def _text(value: object) -> str:
    if isinstance(value, (bytes, os.PathLike)):
        return os.fsdecode(value)
    if isinstance(value, bool) or getattr(value, "dtype", None) == "bool":
        return "true" if value else "false"
    return str(value)


def _values(key: str, value: object) -> list[str]:
    if value is None or isinstance(value, Mapping):
        raise BadInput(f"{key}: {value!r} cannot be one of its values")
    if isinstance(value, range) and len(value) > 1 and value.step > 0:
        # Spelled out, a long range would not fit a command line.
        return [f"{value[0]}..{value[-1]}:{value.step}"]
    if not (isinstance(value, Iterable) and _is_several(value)):
        return [_text(value)]
    texts = [text for item in value for text in _values(key, item)]
    if not texts:
        raise BadInput(f"{key} has no values; give it at least one, or None for its default")
    return texts


def _pairs(key: str, pairs: Mapping[object, object]) -> Iterator[str]:
    for name, value in pairs.items():
        if isinstance(value, Mapping):
            yield " ".join([str(name), *_pairs(f"{key}.{name}", value)])
        elif value is not None:
            yield f"{name}={','.join(_values(f'{key}.{name}', value))}"


def _words(command: object) -> str:
    words = list(command) if isinstance(command, Iterable) and _is_several(command) else [command]
    if any(word is None or _is_several(word) for word in words):
        raise BadInput("run takes a flat list of words here; inner lists need a sweep file")
    return json.dumps([_text(word) for word in words], ensure_ascii=False)
