"""`hermite batch`: every scan below a folder, resumably and on many processes.

The parent process finds the scans, names the outputs and keeps the record. Workers write into a hidden
folder, and only the parent, which holds the lock, moves results into the visible tree.
"""
