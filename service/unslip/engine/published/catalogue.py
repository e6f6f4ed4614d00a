"""The published methods by name."""

from importlib import import_module

from unslip.engine.core.tracks import Method
from unslip.engine.published.history import Detector

# A method's module and kernel. Modules are imported on demand, to keep start-up short.
_KERNELS = {
    "cpr": ("cpr", "examine"),
    "cpr-forward": ("cpr", "examine_both_ways"),
    "doppler": ("doppler", "examine"),
    "phase-code": ("phase_code", "examine"),
    "phase-phase": ("phase_phase", "examine"),
    "least-squares": ("least_squares", "examine"),
    "te-tecr": ("te_tecr", "examine"),
    "mw-tecr": ("mw_tecr", "examine"),
    "fbmwa-tecr": ("fbmwa", "examine_with_tecr"),
    "fbmwa-stpir": ("fbmwa", "examine_with_stpir"),
    "triple": ("triple", "examine"),
    "code-constraint": ("code_constraint", "examine"),
}


def create_method(name: str) -> Method:
    """A published method with no history: any `--method` but `fused`."""
    module_name, kernel_name = _KERNELS[name]
    module = import_module(f"{__package__}.{module_name}")
    return Detector(getattr(module, kernel_name), module.State)
