"""What makes a cluster on AWS safe to leave: its results outlive it, and it ends by itself.

settings   the cluster's name, region and options, from the cluster file
driving    what `ccpso run` does on a head: keep a copy of its folder, and `--end-cluster`
fetching   `ccpso fetch`
instances  the cluster's machines in EC2
copies/    the bucket, and the copies of the head's files in it
head/      the watchdog, which cluster.yaml starts on the head
"""
