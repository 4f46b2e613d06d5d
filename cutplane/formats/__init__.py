"""Read the files that people already have: jobs in JSON or YAML, and models in MPS, LP or SMPS."""
