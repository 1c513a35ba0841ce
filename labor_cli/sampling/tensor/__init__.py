"""The samplers as torch operations, for any device."""
