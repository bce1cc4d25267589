"""What users type and what they are told: labels, paths and text files, and the wording of messages."""
