"""The samplers as fused Triton kernels, for a GPU. See docs/contributing.md.

Triton decides when it is imported whether to compile or to interpret, so call `prepare` before
importing a module that has kernels.
"""

import os
import sys
from functools import cache

from labor_cli import progress
from labor_cli.errors import InputError

_OLDEST = (3, 4)


@cache
def prepare(on_gpu: bool) -> None:
    """Import Triton in the mode that the device needs."""
    if not on_gpu and "triton" not in sys.modules:
        os.environ["TRITON_INTERPRET"] = "1"
    import triton

    if tuple(map(int, triton.__version__.split(".")[:2])) < _OLDEST:
        raise InputError(
            f"the triton back end needs Triton 3.4 or later, which comes with torch 2.8, and this is "
            f"{triton.__version__}. Upgrade torch, or use --backend torch."
        )
    if not isinstance(triton.language.sum, triton.JITFunction):
        progress.note(
            "Triton is interpreting its kernels on the CPU. The batches are right, but thousands of times "
            "slower than those of --backend native, so keep them small and ignore the times."
        )
    elif not on_gpu:
        raise InputError(
            "the triton back end runs on the CPU only in Triton's interpreter, and Triton is already "
            "imported without it. Set TRITON_INTERPRET=1 before Python starts."
        )
