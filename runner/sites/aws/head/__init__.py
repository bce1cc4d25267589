"""The watchdog: a process on the head, outside Ray, that cluster.yaml starts.

watchdog      its loop
mailbox       how drivers find it, and ask it to end the cluster
activity      whether the cluster is in use
demand        what Ray is doing, asked in a process of its own
worker_types  turning to another type of worker when EC2 refuses one
ending        copying the head's files, and ending the instances
"""
