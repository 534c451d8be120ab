"""Threads, memory, disks and clusters: all of the runtime's platform code.

In reading order: `resources`, `memory`, `scratch`, `sparse`, `atomic_folder`, `locks`, `file_names`,
`large_reads`, `hashed_file`, `signals`, `threads`, `workers`, `cluster`, `progress`.
"""
