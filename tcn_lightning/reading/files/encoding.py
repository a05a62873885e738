"""From bytes to UTF-8."""

import codecs
import re

from charset_normalizer import from_bytes

from tcn_lightning.data.reading_spec import Dialect
from tcn_lightning.errors import UserError

UNICODE = ("utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32")
WESTERN = "cp1252"  # given more code pages to choose from, the library takes German for Japanese
# Nearly any bytes are valid cp1252. These are words of another script, or UTF-8 among other rows.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|\xc3[\x80-\xbf]")


def to_utf8(content: bytes, name: str, dialect: Dialect) -> tuple[bytes, str]:
    """The text as UTF-8 without a mark, and the encoding that it had."""
    encoding = dialect.encoding
    if not (encoding and dialect.binds("encoding")):
        encoding = _detected(content, name, encoding)
    try:
        content = content.decode(encoding).encode()
    except (LookupError, UnicodeError) as error:
        raise UserError(
            f"{name} cannot be read as {encoding} ({error}).",
            "Set dataset.encoding, such as utf-8 or cp1252.",
            key="dataset.encoding",
        ) from None
    # Old DOS programs end a file with Ctrl-Z, and a crashed logger leaves zeros.
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\x00")
    if not content or content.isspace():
        raise UserError(f"{name} is empty. Export it again.")
    return content, encoding


def is_unicode(encoding: str) -> bool:
    return encoding.lower().startswith("utf")


def _detected(content: bytes, name: str, of_run: str | None) -> str:
    """Unicode, or else the code page that the run was given, or else Western Europe's."""
    page = of_run if of_run and not is_unicode(of_run) else None
    # The library is made for prose. Its usual threshold and ranking fail on headings such as €/m³.
    fitting = from_bytes(content, cp_isolation=[*UNICODE, page or WESTERN], threshold=1.0)
    found = min(fitting, key=lambda match: match.encoding != "utf_8", default=None)
    if found is None or (found.encoding == WESTERN and not page and NOT_WESTERN.search(content)):
        raise UserError(
            f"{name} is a binary file, or text that is not all UTF-8, UTF-16 or {page or WESTERN}.",
            "Give CSV, JSON, Parquet or Excel, or set dataset.encoding, such as cp1251 or gbk.",
            key="dataset.encoding",
        )
    return found.encoding
