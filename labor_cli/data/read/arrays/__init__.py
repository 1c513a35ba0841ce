"""Files of named arrays: NumPy's, SciPy's, MATLAB's and torch's."""
