"""What a results folder stores, in this format version and in the earlier ones. Begin at `layout`."""
