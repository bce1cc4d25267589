"""The log of a search's evaluations, and the file that `checkpoint=` names.

    records        the bytes: a self-checking record for each evaluation, with its point and its whole outcome
    log            what those records say, read without the method that wrote them
    replay         answering a method's requests from the log, and adding the new evaluations
    description    the call that a file belongs to, in plain numbers
    same_function  evaluating logged points again, to see that the function still gives their values
    checkpoint     all of these together, for `minimize` and `Optimizer`
    file           the checkpoint file, on top of locked_file and disk
    migration/     converting the files of versions 1 and 2, which hold no points

How a killed search resumes. A method is a deterministic function of its random stream and of the outcomes that it is
given. So it is run again from its start, and the log answers while it asks for the logged points. That gives the bits
of an unbroken search, and no method has code for saving itself. An asynchronous method also depends on the order in
which points went out and came back, so its log has both kinds of step, and they are replayed in that order.

If it asks for another point, as it may on another CPU or in a later revision, the search restarts: all logged
evaluations become known ones (`evaluation/answering/known.py`), and the method begins from the best of them. The log
notes the restart, so that the evaluations after it can be replayed in their turn. That holds for `minimize` and
`Optimizer`. A run of an experiment begins again instead, since a run of two revisions is a sample of neither.
"""
