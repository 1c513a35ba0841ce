"""What leaves a command: text for the terminal, and result files."""
