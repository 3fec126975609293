"""Which encoding a text file has."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN = ("cp1252", "mac_roman", "cp850")
_OTHERS = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_WESTERN_LETTER = re.compile(r"[àáâãäåæçèéêëìíîïñòóôõöøùúûüßœÄÅÇÉÎÑÖØÜÁÍÓÚ\xa0’–—°€]")


def find_encoding(content: bytes) -> tuple[str, list[str]]:
    """The encoding, and a note if it is a guess. A wrong guess can garble names, but no digit."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding, []
    head = content[:2000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 0.6 * len(high_bytes) < high_bytes.count(0) >= 0.9 * head.count(0):
            return encoding, []
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), 2**22):
            decoder.decode(content[start : start + 2**22], final=start + 2**22 >= len(content))
    except UnicodeDecodeError:
        text = content[: 2**22].decode(errors="replace")
        if len(re.findall(r"[^\0-\x7f]", text)) > 10 * text.count("\ufffd") > 0:
            return "utf-8", ["A few bytes of the file are not valid UTF-8, and are shown as \ufffd."]
        encoding = _guess(content)
        return encoding, [
            f"The file is not UTF-8, and is read as {encoding}. If names look wrong, give encoding=."
        ]
    return "utf-8", []


def _guess(content: bytes) -> str:
    found = re.finditer(rb"[\x80-\xff][^,;\t\r\n]{0,60}", content)
    sample = b" ".join(dict.fromkeys(match[0] for match, _ in zip(found, range(5000), strict=False)))
    # Statistical detection needs more than the odd accent, which is all that most Western files have.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        for encoding in _WESTERN:
            accents = re.sub(r"[\0-\x7f]", "", sample.decode(encoding, errors="replace"))
            if "\ufffd" not in accents and len(_WESTERN_LETTER.findall(accents)) >= 0.9 * len(accents):
                return encoding
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[*_WESTERN, *_OTHERS]).best()
    return best.encoding if best else "latin-1"
