"""The copies of a head's files in S3.

    BUCKET/CLUSTER/results/paper/        a results folder, by its path from the home folder, shared by later heads
    BUCKET/CLUSTER/_root/data/paper/     one that lies outside the home folder
    BUCKET/CLUSTER/results/_heads/HEAD/  the other files that were written in one head's home folder, such as logs

An object carries its file's modification time. A results folder is safe under `rsync -u`, and so it is under copying
in either direction that never replaces a file by an older one.
"""
