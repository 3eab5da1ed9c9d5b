"""The declaration of one HTTP route."""

import attrs

from osysd.core.commands import Command


@attrs.frozen
class Route:
    method: str
    path: str
    #: Its arguments are the query string's. Its handler takes the call, the path's parts, then those.
    command: Command
    content_type: str
    public: bool
