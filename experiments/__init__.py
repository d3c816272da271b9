"""The measurements behind docs/results.md. Run one from the top folder: python -m experiments.table"""
