"""An experiment's jobs as Ray tasks.

pool            in the driver: submits jobs, collects their outcomes, and submits lost ones again
placement       the memory, the bundles and the workers that a job asks for
task            in a worker: runs the jobs of one task
computing/      one job, from its setting to its record. It needs no Ray
progress_queue  carries a long run's log to the driver
probing         short jobs that show how a user's code behaves in a process
unrecorded      running jobs whose outcomes are not stored
"""
