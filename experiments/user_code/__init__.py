"""Finding, identifying and carrying a user's code.

When an experiment is read, `locating` (for code in a file) or `live` (for a callable in memory) makes a `Bundle` and
a revision, which goes into the run ids. For each run, a `Workspace` loads the code from that bundle.
"""
