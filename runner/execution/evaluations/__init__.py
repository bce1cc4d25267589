"""One search on a cluster: `minimize` runs in the driver, and each evaluation is a Ray task.

    ClusterPool -> ClusterSource -> a Ray worker -> a process of its own, which holds the user's function

That last process is what crashes or is ended at a timeout. So a Ray worker that is lost says nothing about the point.
"""
