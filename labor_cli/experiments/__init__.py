"""The measurements: settings in, tables out."""
