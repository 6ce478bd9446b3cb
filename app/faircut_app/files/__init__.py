"""Reading and writing users' files, for the commands and for the service's batch route.

The rest of the app imports from this module alone. Each name is loaded when it is first asked
for, so that `faircut serve` and `faircut --help` start without polars or pyarrow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from faircut_app.files.errors import FileError, Limits, TooLarge
from faircut_app.files.formats import Format, format_of_media_type

if TYPE_CHECKING:
    from faircut_app.files.bodies import read_body, unzip_body, write_records

__all__ = [
    "FileError",
    "Format",
    "Limits",
    "TooLarge",
    "format_of_media_type",
    "read_body",
    "unzip_body",
    "write_records",
]

_LAZY = {"read_body": "bodies", "unzip_body": "bodies", "write_records": "bodies"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
