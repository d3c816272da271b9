"""A run on disk. docs/runs.md gives the format.

archive.py      run.npz as a container, written safely, and the command line's numbered folders
formats.py      a solution to and from that container, with checks that its parts fit
migrations.py   runs that were saved in older formats
fingerprint.py  whether a saved run is of the problem at hand
"""
