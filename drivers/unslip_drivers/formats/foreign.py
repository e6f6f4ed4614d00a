"""Name the formats that users bring and that we do not read, and say what to do about each."""

import binascii
import re

SAMPLE_BYTES = 65_536
_OR_MSM = "or have the receiver send RTCM 3 MSM7"
_SBF = f"Septentrio SBF: convert it to RINEX with sbf2rin, {_OR_MSM}"
_SIGNS = {
    rb"(?m)^(# ?)?Raw,(utcTimeMillis|ElapsedRealtimeMillis|\d+,\d+,)": (
        "text from Android's GnssLogger: switch on its RINEX logging, or convert the text to RINEX"
    ),
    rb"(?s)\xaa\x44\x12\x1c|\xaa\x44\x13.{10,300}\xaa\x44\x13|#\w{3,20}A,\w{3,20},\d+,[\d.]+,[A-Z_]+,": (
        f"a NovAtel log: convert it to RINEX with NovAtel Convert or `convbin -r nov`, {_OR_MSM}"
    ),
    rb"(?s)\xaa\x44\xb5.{20,20000}\xaa\x44\xb5.{20,20000}\xaa\x44\xb5": (
        f"a Unicore log: convert it to RINEX with Unicore's converter, {_OR_MSM}"
    ),
}


def foreign_format(sample: bytes) -> str | None:
    """`sample` is the start of what lay in no frame."""
    if any(_is_sbf_block(sample, found.start()) for found in re.finditer(rb"\$@", sample)):
        return _SBF
    return next((name for sign, name in _SIGNS.items() if re.search(sign, sample)), None)


def _is_sbf_block(sample: bytes, at: int) -> bool:
    """After the sync come a CRC-16, an id, and the length of the whole block, which is a multiple of 4."""
    crc, length = (int.from_bytes(sample[at + offset : at + offset + 2], "little") for offset in (2, 6))
    fits = 8 < length <= len(sample) - at and length % 4 == 0
    return fits and binascii.crc_hqx(sample[at + 4 : at + length], 0) == crc
