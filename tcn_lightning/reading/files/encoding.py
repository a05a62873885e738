"""From bytes in any usual encoding to UTF-8."""

import codecs
import re

from charset_normalizer import from_bytes

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950)]
COMMON_BYTES = {  # the first wins a tie
    "cp949": re.compile(rb"[\xa1-\xa3\xa7\xb0-\xc8][\xa1-\xfe]"),
    "gbk": re.compile(rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]"),
    "cp932": re.compile(rb"[\x81-\x83\x88-\x98][\x40-\xfc]"),
    "cp950": re.compile(rb"[\xa1\xa4-\xc6][\x40-\xfe]"),
}
FREQUENT_HANGUL = (
    "가간강거경계고공관광구국금기남내년단대도동량력로리마명모문미바발배변보부북비사산상서석선설성소속송"
    "수시식신실아안압양어업여역연열예온요용우울원월위유육음의이인일자장재저전정제조종주중지진짜차천청총"
    "최충측치태통평포표풍하한합항해현호화황"
)
CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
STRAY = re.compile("[\udc80-\udcff]")  # how Python keeps a byte that is not UTF-8
SAMPLE = 65_536


def to_utf8(content: bytes, name: str, spec: ReadingSpec) -> tuple[bytes, str | None]:
    """The text as UTF-8 without a mark, and a note if its encoding had to be guessed."""
    note = None
    encoding = spec.encoding or _marked(content)
    if encoding is None:
        if len(CONTROL.findall(content[:SAMPLE])) > len(content[:SAMPLE]) // 100:
            raise UserError(f"{name} is a binary file. Give CSV, TSV, Parquet or Excel.")
        is_utf8 = _is_utf8(content)
        if not is_utf8 and _is_mostly_utf8(content):
            content = _with_strays_recoded(content)
            note = "some bytes are not UTF-8, and were read as cp1252"
        elif not is_utf8:
            encoding = _code_page(content, spec.recognise)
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
    even = content[:SAMPLE:2]
    odd = content[1:SAMPLE:2]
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


def _east_asian_page(content: bytes) -> str | None:
    """The page in which the text is made of everyday characters.

    A few names are too little for a statistical guess, but each of these pages keeps its common
    characters in one range of bytes.
    """
    runs = list(dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\x7e\x80-\xff]+", content)))[:2000]
    if not re.search(rb"[\x80-\xa7\xa9-\xb7\xb9-\xbf]", b"".join(runs)):
        return None  # it may as well be Cyrillic capitals
    shares = {}
    for page, common in COMMON_BYTES.items():
        try:
            text = b" ".join(runs).decode(page)
        except UnicodeDecodeError:
            continue
        if re.search(r"[^\x00-\x7f]{2}|年.*月", text):  # a lone one may be an accent and a letter
            letters = re.findall(r"[^\x00-\x7f]", text)
            shares[page] = sum(bool(common.fullmatch(c.encode(page))) for c in letters) / len(
                letters
            )
            rare = sum(c not in FREQUENT_HANGUL for c in letters) > 0.4 * len(letters)
            if page == "cp949" and rare and len(set(letters)) < 6:
                shares[page] *= 0.9  # a few Chinese characters may all pass for rare syllables
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best and shares[best] >= 0.75 else None


def _code_page(content: bytes, recognise: bool) -> str:
    """Western Europe's, unless its words come out as runs of accents and symbols."""
    if recognise and (page := _east_asian_page(content)):
        return page
    words = b" ".join(
        dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", content))
    )
    try:
        content.decode("cp1252")
        if not re.search(rb"[\x80-\xff]{3}|[a-z][\xa3\xa5\xb9\xbf\xb3\x9c\x9f][a-z]", words):
            return "cp1252"
    except UnicodeDecodeError:
        pass
    # Without a first byte of kana or common kanji, cp932 would give only half-width letters.
    japanese = not recognise or re.search(rb"[\x81-\x9f]", words)
    pages = [page for page in CODE_PAGES if japanese or page != "cp932"]
    guess = from_bytes(words[:SAMPLE], cp_isolation=pages).best()
    return guess.encoding if guess else "cp1252"
