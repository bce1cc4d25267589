"""Where a results folder can lie: on a file system or in S3. Both are used through `base.Folder`."""
