"""The CEC large-scale suites, whose data the user supplies."""
