import pytest

from lungwatch.kernels import loops
from lungwatch.kernels._native import lib


@pytest.fixture(autouse=True, scope="module", params=["fastest", "plain"])
def _each_instruction_set(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loops, "chosen", getattr(lib, f"lw_{request.param}_loops")())
        yield
