import pytest

from unslip_drivers.dispatcher import never_compiling


@pytest.fixture
def uncompiled():
    """Small cases run as Python in less time than their kernels take to compile, and with bounds checked."""
    with never_compiling():
        yield
