"""What stands for a user's files in run ids: which files count, their hash, and their ids in earlier experiments."""
