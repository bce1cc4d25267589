"""The private copy of the user's files in which a run works.

`survey` chooses what is copied at the start, `requests` notices what else the code asks for, `private_copy` copies
both, and `outputs` collects what the run has written. `scratch` and `temporary` provide the folder.
"""
