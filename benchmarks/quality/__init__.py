"""The runs, tables and figure of docs/benchmarks.md: how well do the algorithms optimise?"""
