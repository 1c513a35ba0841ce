"""A stand-in for a cold disk, as a test's folder may well lie in memory."""

from labor_cli import disk_rows


def pretend_cold(patch):
    """All rows count as on the disk. Returns the list that gets the address and length of each request."""
    requests = []
    patch.setattr(disk_rows, "are_on_disk", lambda table, rows: len(rows) > 0)
    patch.setattr(disk_rows, "_madvise", lambda: lambda start, length, _: requests.append((start, length)))
    return requests
