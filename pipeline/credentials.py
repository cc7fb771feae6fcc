"""Passwords and tokens in addresses. Only the request that needs one may have it."""

import os
import re
from collections.abc import Callable
from typing import Any

# A password may hold an at sign or a slash. After a port, a slash starts the path.
_USER = r"(?<=://)(?:[^\s/:@]*:(?!\d+/)(?:(?!://)\S)+|[^\s/]+)@"
_SECRET_NAME = r"[\w.-]*(?:password|passwd|pwd|token|secret|key|signature|sig|credential)"
_CREDENTIAL = re.compile(rf"""{_USER}|(?P<name>[?&;]{_SECRET_NAME}=)(?P<value>[^\s&;#'",\]]+)""", re.IGNORECASE)
_VARIABLE = "PKNN_CREDENTIAL_{}"


def without_credentials(value: Any) -> Any:
    """A text or a config, with its addresses as they may be stored or shown."""
    if isinstance(value, dict):
        return {key: without_credentials(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(without_credentials, value))
    return _replaced(value, lambda secret: "") if isinstance(value, str) else value


def through_environment(text: str) -> str:
    """A value for Hydra in which variables stand for its credentials, since launchers store what jobs are given."""

    def reference(secret: str) -> str:
        if "${" in secret:  # which is resolved later, and may be such a reference already
            return secret
        number = 0
        while os.environ.setdefault(_VARIABLE.format(number), secret) != secret:
            number += 1
        return "${oc.env:" + _VARIABLE.format(number) + "}"

    return _replaced(text, reference)


def _replaced(text: str, replacement: Callable[[str], str]) -> str:
    if "://" not in text:
        return text
    return _CREDENTIAL.sub(lambda found: (found["name"] or "") + replacement(found["value"] or found[0]), text)
