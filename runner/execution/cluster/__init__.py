"""The machines that run jobs: starting or joining Ray, its nodes, and the limits of this machine."""
