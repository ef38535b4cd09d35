"""Results on disk or in object storage: write, resume, open and query.

An archive is a zarr group, which docs/archives.md specifies. Start with `writing` and `reading`.
The code uses these words:

root
    The top ``zarr.json``. It is written last, so an archive without it is unfinished.
key
    A file's path inside an archive.
document, member
    The JSON metadata of an array or a group. The root holds a copy of each: its *members*.
cube
    An array with a value for each window of each triple: `r`, and sometimes `p`.
shard
    The file of a cube that one task writes.
identity
    The parameters and input digests of a run, which decide whether another may resume it.
journal
    The record of an unfinished run, in its work folder.
replacement
    A new archive that is built inside the old one's work folder, and swapped in once it is whole.
"""
