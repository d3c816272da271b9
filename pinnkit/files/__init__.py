"""Stage 5: a run on disk. docs/runs.md gives the format.

folders.py        safe writing, and the numbered folders of the command line
archive.py        run.npz as a container of arrays and a JSON record
formats.py        a solution to and from that container
soundness.py      checks that the parts of a saved run fit each other
version_1.py      runs that were saved in the first format
version_2.py      in the second
version_3.py      and in the third
fingerprint.py    whether a saved run is of the problem at hand
fingerprint_1.py  the same, for the first format
"""
