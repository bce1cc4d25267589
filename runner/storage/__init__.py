"""The results folder, on disk and in S3. Only the driver writes to it.

    store        `Store`: reads the folder, and keeps its experiments and their input files
    results      stored runs as DataFrames
    recorder     `Recorder`: writes runs and failures as they finish, on a thread of its own
    checkpoints  `CheckpointStore`: the journals of long runs that are not finished
    spool        finished runs that wait on local disk while the folder cannot be written
    outputs      the files that runs wrote
    stale_runs   runs whose function has changed under the same code
    discarding   `ccpso discard`
    format/      the folder's contents, the stored columns, and the migration of earlier versions
    rows/        the Parquet files, and moving rows between them
    shards/      several drivers in one folder, each with its part of the grid
    folders/     whole-file reads, atomic writes and locking, for a local folder and for S3

How a killed experiment resumes, when the same command is given again:

1. The driver locks the folder (`shards.locks.alone_in`). A dead driver's lock is free, or expires.
2. Runs that were left in the spool are added to the folder (`Recorder.deliver_spool`).
3. A run's id is a hash of all that determines its result, and a finished run is one row, stored whole or not at all.
   So the jobs still to do are those without a row (`runner.planning.plan`). Damaged data files are moved to
   `damaged/`, and their runs count as missing.
4. A job without a checkpoint starts from its beginning. A long run on a user's function has one: its journal, the
   points and outcomes of its evaluations (`CheckpointStore.resume_state`). The worker starts the algorithm afresh with
   the same random stream, and answers its evaluations from the journal until that is used up. The algorithm is then
   where it was, and no state of its own was ever saved. If it asks for other points, the journal is set aside and the
   run begins again.
5. Once the run's row is stored, its checkpoint is deleted.
"""
