"""The runs, tables and figure of docs/evidence/benchmarks.md: how well do the algorithms optimise?"""
