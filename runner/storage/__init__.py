"""The results folder, on disk and in S3."""
