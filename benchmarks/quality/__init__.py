"""The runs, tables and figure of docs/evidence/: how well do the algorithms optimise?"""
