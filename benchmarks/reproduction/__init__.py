"""The runs, tables and figures of docs/evidence/: do the results of Li and Yao (2009) hold?"""
