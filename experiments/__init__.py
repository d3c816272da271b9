"""The measurements behind docs/results.md. From the top folder: python -m experiments.table"""
