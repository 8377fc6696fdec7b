"""Keeping credentials out of messages and outputs."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote

HIDDEN = "HIDDEN"
_URL = re.compile(r"[\w+]{2,}(://|::)")
# Azure's addresses have a container before the @, and no secret.
_LOGIN = re.compile(r"(?<=://)(?<!abfs://)(?<!abfss://)(?<!az://)([^/]*:.*|[^/]*)(?=@)")
_QUERY = re.compile(r"""(?<=\?)[^'"]*[^'".,]""")
_SHORTEST = 4  # letters of a secret


def is_url(text: str) -> bool:
    return bool(_URL.match(text))


def public_url(text: str) -> str:
    """Each URL in the text without its login and its query, which may be a signature.

    >>> public_url("https://me:token@example.org/era5.zarr?sig=abc")
    'https://HIDDEN@example.org/era5.zarr?HIDDEN'
    """
    return re.sub(r"://\S+", lambda x: _LOGIN.sub(HIDDEN, _QUERY.sub(HIDDEN, x[0])), text)


def without_secrets(message: str, url: str, options: Mapping[str, Any]) -> str:
    """Another library's message, without any word of the options or of the URL's hidden parts."""
    texts = [*_texts_in(options), *_LOGIN.findall(url), *_QUERY.findall(url)]
    texts += map(unquote, list(texts))
    words = {word for text in texts for word in (text, *re.split(r"[\s:&=]", text))}
    for word in sorted((x for x in words if len(x) >= _SHORTEST), key=len, reverse=True):
        message = message.replace(word, HIDDEN)
    return message


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(item)
    elif isinstance(value, str | bytes):
        yield value if isinstance(value, str) else value.decode(errors="replace")
