"""Bytes in any encoding to UTF-8."""

import codecs
import re

from charset_normalizer import from_bytes

from tvlds.errors import InputError
from tvlds.reading.options import Options
from tvlds.reading.wording import quote, setting

MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
CODE_PAGES = (
    "cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp932 gb18030 cp949 cp950 "
    "euc_jp koi8_r cp866 iso8859_2 cp850 mac_roman"
)
SAMPLE_BYTES = 2**16

_HIGH = re.compile(rb"[\x80-\xff]")
_CELL = re.compile(rb'[^,;\t"\r\n]+')
# A few place names are too little for a statistical guess among these. Each name must keep to
# the letters of one language.
ALPHABETS = (
    ("cp1252", "àâæçéèêëîïôœùûüÿ äöüßé åäæöøé áéíñóúü áàâãçéêíóôõú àèéìòù àçèéíïòóú"),
    ("cp1250", "ąćęłńóśźż áäčďéěíĺľňóôŕřšťúůýž čćđšž"),
    ("cp1254", "âçğıİîöşü"),
    ("cp1250", "ăâîşţ"),
    ("cp1252", "áæðéíóöúýþàâãäåçèêëìîïñòôõøùûüß"),
)
SYMBOLS = "°µ²³‰€–—‘’“”«»·§©\xa0"
# Words in Latin letters have few accents in a row; other scripts, misread, have little else.
_MISREAD = re.compile(r"[À-ž]{4}|[a-zß-ÿ][À-Ü]|[²³°][a-z]{2}|^[^A-Za-z]*[À-ž]{2}[^A-Za-z]*$")


def to_utf8(raw: bytes, name: str, options: Options) -> bytes:
    """Trust a byte-order mark, then valid UTF-8, then `options.encoding`, then a stated guess."""
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return _recode(raw[len(mark) :], encoding, name)
    head = raw[:4096]
    if head.count(0) > len(head) / 4:
        order = "le" if head[1::2].count(0) > head[::2].count(0) else "be"
        return _recode(raw, options.encoding or f"utf-16-{order}", name)
    if raw.isascii():
        return raw
    try:
        return _recode(raw, "utf-8", name)
    except InputError:
        if options.encoding:
            return _recode(raw, options.encoding, name)
        cells = _cells_beyond_ascii(raw)
        # UTF-8 with a damaged byte has mostly valid sequences; a code page has few, by chance.
        sample = b" ".join(cells).decode(errors="replace")
        damaged = sample.count("\ufffd")
        guess = _guess(cells)
        if guess is None or sum(not letter.isascii() for letter in sample) >= 3 * damaged:
            raise
    options.decide(encoding=guess)
    options.caution(
        f"{name} is not UTF-8. It was read as {guess}, which gives "
        f"{quote(cells[0].decode(guess))}; if that is wrong, set {setting('encoding')}."
    )
    return _recode(raw, guess, name)


def _recode(raw: bytes, encoding: str, name: str) -> bytes:
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(
            f"{quote(encoding)} is not an encoding. Try {setting('encoding', 'cp1252')}."
        ) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: byte {raw[error.start]:#x} is not valid {encoding} text. "
            f"Save the file as UTF-8, or set {setting('encoding')}."
        ) from None
    return raw if encoding == "utf-8" else text.encode()


def _cells_beyond_ascii(raw: bytes) -> list[bytes]:
    """The distinct cells that say something about the encoding; digits would drown them."""
    cells: set[bytes] = set()
    stride = max(SAMPLE_BYTES, len(raw) // 64)
    position = 0
    while found := _HIGH.search(raw, position):
        start = max(raw.rfind(b"\n", 0, found.start()), raw.rfind(b"\r", 0, found.start())) + 1
        sample = _CELL.findall(raw, start, found.start() + SAMPLE_BYTES)
        whole = sample if found.start() + SAMPLE_BYTES >= len(raw) else sample[:-1] or sample
        cells.update(cell.strip() for cell in whole if not cell.isascii())
        position = found.start() + stride
    return sorted(cells)[:1000]


def _decodes(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None


def _is_plausible(text: str | None, languages: str) -> bool:
    if text is None or _MISREAD.search(text):
        return False
    accents = {letter for letter in text if not letter.isascii()}
    return any(accents <= set(one + one.upper() + SYMBOLS) for one in languages.split())


def _guess(cells: list[bytes]) -> str | None:
    for encoding, languages in ALPHABETS:
        if all(_is_plausible(_decodes(cell, encoding), languages) for cell in cells):
            return encoding
    sample = b" ".join(cells) + b" "
    sample *= 1 + 256 // len(sample)
    best = from_bytes(sample, cp_isolation=CODE_PAGES.split(), threshold=0.5).best()
    if best is not None:
        return best.encoding
    return "cp1252" if _decodes(sample, "cp1252") else None
