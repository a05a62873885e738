"""From bytes in any usual encoding to UTF-8."""

import codecs
import re

from charset_normalizer import from_bytes

from tcn_lightning.errors import UserError

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950)]
CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
STRAY = re.compile("[\udc80-\udcff]")  # how Python keeps a byte that is not UTF-8
SAMPLE = 65_536


def to_utf8(content: bytes, name: str, encoding: str | None) -> tuple[bytes, str | None]:
    """The text as UTF-8 without a mark, and a note if its encoding had to be guessed."""
    note = None
    encoding = encoding or _marked(content)
    if encoding is None:
        if len(CONTROL.findall(content[:SAMPLE])) > len(content[:SAMPLE]) // 100:
            raise UserError(f"{name} is a binary file. Give CSV, TSV, Parquet or Excel.")
        is_utf8 = _is_utf8(content)
        if not is_utf8 and _is_mostly_utf8(content):
            content = _with_strays_recoded(content)
            note = "some bytes are not UTF-8, and were read as cp1252"
        elif not is_utf8:
            encoding = _code_page(content)
            note = f"not UTF-8, so read as {encoding}; if names look wrong, set dataset.encoding"
    if encoding:
        try:
            content = content.decode(encoding).encode()
        except LookupError:
            raise UserError(
                f"dataset.encoding={encoding} is unknown. Try utf-8 or cp1252."
            ) from None
        except UnicodeError as error:
            raise UserError(
                f"{name} is not valid {encoding} text ({error}). Set dataset.encoding."
            ) from None
    # Old DOS programs end a file with Ctrl-Z, and a crashed logger leaves zeros.
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\x00")
    if not content or content.isspace():
        raise UserError(f"{name} is empty. Export it again.")
    return content, note


def _marked(content: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of digits and Latin letters is zero.
    even, odd = content[:SAMPLE:2], content[1:SAMPLE:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.05 * len(letters):
            return encoding
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _is_mostly_utf8(content: bytes) -> bool:
    """As when a row was added to a UTF-8 file in another program."""
    text = content.decode(errors="surrogateescape")
    return len(STRAY.findall(text)) * 3 < len(re.findall(r"[^\x00-\x7f]", text))


def _with_strays_recoded(content: bytes) -> bytes:
    def recode(stray: re.Match[str]) -> str:
        return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")

    return STRAY.sub(recode, content.decode(errors="surrogateescape")).encode()


def _code_page(content: bytes) -> str:
    """Western Europe's, unless its words come out as runs of accents and symbols."""
    words = b" ".join(
        dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", content))
    )
    try:
        content.decode("cp1252")
        if not re.search(rb"[\x80-\xff]{3}|[a-z][\xa3\xa5\xb9\xbf\xb3\x9c\x9f][a-z]", words):
            return "cp1252"
    except UnicodeDecodeError:
        pass
    guess = from_bytes(words[:SAMPLE], cp_isolation=CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"
