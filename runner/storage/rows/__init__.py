"""The rows of runs and failures, and the Parquet files that hold them.

data_files  reading and writing one file
datasets    reading all of them while a driver adds or moves rows
labelling   the columns that an experiment decides
placing     which runs belong in `runs/`, and which in `earlier/`
moving      moving them there, safely under a kill and under rsync
"""
