"""Computing on Ray.

connecting/   starting or joining Ray, and its nodes
jobs/         an experiment's grid: each task is a whole run
evaluations/  one search, through `ccpso.cluster`: each task evaluates points
isolation/    keeping a user's code from harming a worker or a later run
remote        the function that every task begins in
provenance    the build and the machine that computed a result
memory_kills  what follows when Ray kills a worker for lack of memory
interrupts    Ctrl-C, TERM and USR1 in the driver
"""
