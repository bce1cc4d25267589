"""The runs, tables and figures of docs/reproduction.md: do the results of Li and Yao (2009) hold?"""
