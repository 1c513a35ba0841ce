"""Layer-neighbour sampling (arXiv:2210.13339). Start at `sampler.py`."""
