"""docs/guides/receivers.md against the code."""

from tests.support.manual import table
from tests.support.needs import ROOT
from unslip_drivers.links.address import parse_input


def test_every_example_is_an_input():
    kinds = {type(parse_input(example)).__name__ for _, example in table("receivers", "Input")}
    assert kinds == {"SerialAddress", "NtripAddress", "TcpAddress", "FileAddress"}


def test_the_baud_rates_leave_a_third_free():
    for signals, *bauds in table("receivers", "Signals"):
        for rate_hz, baud in zip((1, 5, 10, 20), bauds, strict=True):
            needed = 1.5 * 10 * rate_hz * (24 + 32 * int(signals))
            assert needed > 921_600 if baud == "USB" else needed <= int(baud)


def test_the_quoted_messages_exist():
    source = "".join(
        path.read_text() for path in (ROOT / "drivers" / "unslip_drivers" / "links").glob("*.py")
    )
    assert [words for words, _ in table("receivers", "The log says") if words not in source] == []
