"""A reader per file format. Each feeds a DatasetWriter."""
