"""The quadratic programme whose solution is a step of SQP.

hessian.py         the quasi-Newton model of the Lagrangian
exact.py           the programme, and its solution for few variables
interior_point.py  its solution for many variables, or when its constraints contradict each other
silence.py         keeps HiGHS quiet while it solves the integer programmes of ../integers.py
"""
