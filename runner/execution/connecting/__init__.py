"""The machines that run jobs: starting or joining Ray, and its nodes."""
