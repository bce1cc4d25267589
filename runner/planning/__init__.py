"""Deciding what a command has to compute, before any job is submitted.

study          the folder's whole experiment, and the part of it that the command asks for
stored_study   an experiment that a results folder has stored, and its code
plan           the runs that are still missing
pilot          how much CPU time and disk space those will take
changes        telling the user which runs a change of code has redone
staleness      whether a user's function still gives the values of its stored runs
callers_state  whether the code behaves in a worker as in the program that called `run`
"""
