"""From a file or from Python values to a grid."""
