"""Named datasets: their entries, their mirrors, and downloading them."""
