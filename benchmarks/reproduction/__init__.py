"""The runs, tables and figures of docs/evidence/reproduction.md: do the results of Li and Yao (2009) hold?"""
