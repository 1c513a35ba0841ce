"""Tables of rows and columns, in text or Parquet."""
