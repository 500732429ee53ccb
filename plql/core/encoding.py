"""Which encoding a text file is in."""

import codecs
from collections.abc import Iterable
from itertools import chain

LEGACY = "cp1252"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def encoding_of(blocks: Iterable[bytes]) -> str:
    """The encoding of a file, given its bytes in blocks.

    A byte-order mark decides first, and then the zero bytes that ASCII has in UTF-16. Other text
    is UTF-8 if all of it decodes as that, and otherwise LEGACY, which is a guess.
    """
    blocks = iter(blocks)
    first = next(blocks, b"")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if first.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", first[1:400:2]), ("utf-16-be", first[0:400:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in chain([first], blocks):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"
