"""Choosing a torch device, and working on it from several threads."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from labor_cli import progress
from labor_cli.errors import InputError
from labor_cli.graph import Array

HOST = torch.device("cpu")


def why_no_gpu() -> str:
    if not (torch.version.cuda or torch.version.hip):
        return f"torch {torch.__version__} is a build for the CPU alone"
    try:
        torch.cuda.init()  # Unlike `is_available`, it gives the reason.
    except RuntimeError as error:
        if found := re.search(r"too old \(found version (\d+)", str(error)):
            version = int(found[1])
            return (
                f"the NVIDIA driver is for CUDA {version // 1000}.{version % 1000 // 10}, which is too old "
                f"for torch {torch.__version__} with CUDA {torch.version.cuda}"
            )
        return f"torch says: {re.split(r'[.] |[.]?$', str(error), flags=re.M)[0]}"
    return "torch finds none"


def resolve_device(text: str, local_rank: int = 0) -> torch.device:
    """`auto`, `cpu`, `cuda` or `cuda:N`. Without a number, each rank takes its own GPU."""
    if not (match := re.fullmatch(r"auto|cpu|cuda(?::(\d+))?", text)):
        raise InputError(f"unknown device {text!r}. Choose from auto, cpu, cuda, cuda:N.")
    if text == "cpu":
        return HOST
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "CUDA initialization")  # The reason is given below.
        has_gpu = torch.cuda.is_available()
    if not has_gpu and text == "auto":
        progress.note(f"Running on the CPU, with no GPU: {why_no_gpu()}.")
        return HOST
    if not has_gpu:
        raise InputError(
            f"--device {text} needs a CUDA GPU, but {why_no_gpu()}. "
            "Use --device cpu, or see docs/gpus.md for the torch that suits a GPU's driver."
        )
    index, count = int(match[1] or local_rank), torch.cuda.device_count()
    if index >= count:
        way_out = "" if match[1] else f" Each rank needs one, so use --nproc-per-node {count}."
        raise InputError(f"there is no GPU {index}: torch finds {count}, numbered from 0.{way_out}")
    return torch.device("cuda", index)


def synchronise(device: torch.device) -> None:
    """Wait for the work that this thread has queued, so that a clock reading covers it."""
    if device.type == "cuda":
        torch.cuda.current_stream(device).synchronize()


def describe(device: torch.device) -> str:
    return torch.cuda.get_device_name(device) if device.type == "cuda" else "cpu"


def make_current(device: torch.device) -> None:
    """For this thread. Otherwise a call that names no device would open a context on GPU 0."""
    if device.type == "cuda":
        torch.cuda.set_device(device)


@contextmanager
def seeded(seed: int, device: torch.device = HOST) -> Iterator[None]:
    """In the block, torch's own random numbers follow from `seed`, on the host and on `device`."""
    gpus = [device.index] if device.type == "cuda" else []
    with torch.random.fork_rng(gpus):
        for generator in [torch.default_generator, *(torch.cuda.default_generators[gpu] for gpu in gpus)]:
            generator.manual_seed(seed)
        yield


def warn_if_emulated(precision: str, device: torch.device) -> None:
    is_old_gpu = device.type == "cuda" and torch.cuda.get_device_capability(device) < (8, 0)
    if precision == "bfloat16" and is_old_gpu:
        progress.note(f"{describe(device)} only emulates bfloat16, which is slow. Use --precision float16.")


def as_tensor(array: Array | Tensor, device: torch.device) -> Tensor:
    """`array` on `device`. On the CPU nothing is copied, so the result must not be written to."""
    if isinstance(array, Tensor):
        return array.to(device)
    if array.flags.writeable:
        return torch.from_numpy(array).to(device)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        return torch.from_numpy(array).to(device)


def send(array: Array | Tensor, device: torch.device) -> Tensor:
    """`as_tensor` through pinned memory, so that a copy to a GPU is queued and the host does not wait."""
    if device.type != "cuda" or (isinstance(array, Tensor) and array.is_cuda):
        return as_tensor(array, device)
    return as_tensor(array, HOST).pin_memory().to(device, non_blocking=True)


class SideStream:
    """Lets a thread work on a GPU beside the model, without waiting for it. On the CPU it does nothing."""

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._stream = None
        if device.type == "cuda":
            with torch.cuda.device(device):
                self._stream = torch.cuda.Stream(device)

    @contextmanager
    def working(self) -> Iterator[None]:
        """The block's work is complete when it ends. The current device is per thread, so it is set too."""
        if self._stream is None:
            yield
            return
        with torch.cuda.device(self._device), torch.cuda.stream(self._stream):
            yield
            self._stream.synchronize()

    def hand_over(self, values: Iterable[object]) -> None:
        """Keep the allocator from reusing the tensors nested in `values` while the model reads them."""
        if self._stream is not None:
            with torch.cuda.device(self._device):
                for value in values:
                    if isinstance(value, Tensor):
                        value.record_stream(torch.cuda.current_stream(self._device))
                    elif isinstance(value, list | tuple):
                        self.hand_over(value)
