import itertools
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from tests.support.needs import ROOT


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = itertools.chain(project["dependencies"], *project["optional-dependencies"].values())
    names = {re.match(r"[\w-]+", requirement)[0] for requirement in declared}
    source = "\n".join(
        path.read_text() for top in ("drivers", "service") for path in (ROOT / top).rglob("*.py")
    )
    imported = set(re.findall(r"^ *(?:from (?=\S+ import )|import (?=\S+( as \w+)?$))(\w+)", source, re.M))
    foreign = {name for _, name in imported} - {"unslip", "unslip_drivers", *sys.stdlib_module_names}
    providers = packages_distributions()
    assert {providers[name][0].lower().replace("_", "-") for name in foreign} - names == set()
    assert "numba" in foreign
