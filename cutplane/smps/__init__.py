"""Solve a two-stage stochastic linear program that is written in SMPS.

    program = smps.read("lands.cor")
    job = client.solve(program.problem, program.oracle(processes=4))

files         finding the three files, and splitting them into lines of words
core          the model for one outcome, and where its second stage begins
distribution  which of its numbers are random, and the scenarios that they make
program       the job's problem, and each scenario's subproblem
hosting       answering a job's calls on another machine
"""

from cutplane.smps.hosting import taker
from cutplane.smps.program import Program, read

__all__ = ["Program", "read", "taker"]
