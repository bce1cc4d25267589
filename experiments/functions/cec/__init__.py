"""The CEC suites: the large-scale ones, whose data the user supplies, and those of 2017 and 2022."""
