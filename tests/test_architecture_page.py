import re

from tests.support.manual import page
from tests.support.needs import ROOT

TOPS = ROOT, ROOT / "drivers/unslip_drivers", ROOT / "service/unslip"


def test_every_file_and_class_that_it_names_exists():
    text = page("architecture")
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", text)
    assert len(paths) > 20
    assert [path for path in paths if not any((top / path).exists() for top in TOPS)] == []
    source = "".join(path.read_text() for top in TOPS[1:] for path in top.rglob("*.py"))
    names = re.findall(r"`((?!UNSLIP_)[A-Z]\w+)`", text)
    assert [name for name in names if not re.search(rf"^(class )?{name}\b", source, re.M)] == []
