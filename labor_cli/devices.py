"""Choosing and timing a torch device."""

import re

import torch

from labor_cli.errors import InputError


def resolve_device(text: str, local_rank: int = 0) -> torch.device:
    """`auto`, `cpu`, `cuda` or `cuda:N`. Without a number, each rank takes its own GPU."""
    if not (match := re.fullmatch(r"auto|cpu|cuda(?::(\d+))?", text)):
        raise InputError(f"unknown device {text!r}. Choose from auto, cpu, cuda, cuda:N.")
    if text == "cpu" or (text == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError(f"--device {text} needs a CUDA GPU, and torch finds none. Use --device cpu.")
    index, count = int(match[1] or local_rank), torch.cuda.device_count()
    if index >= count:
        raise InputError(f"there is no GPU {index}: torch finds {count}, numbered from 0.")
    return torch.device("cuda", index)


def synchronise(device: torch.device) -> None:
    """Wait for the work that this thread has queued, so that a clock reading covers it."""
    if device.type == "cuda":
        torch.cuda.current_stream(device).synchronize()


def describe(device: torch.device) -> str:
    return torch.cuda.get_device_name(device) if device.type == "cuda" else "cpu"
