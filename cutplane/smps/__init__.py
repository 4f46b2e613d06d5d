"""Solve a stochastic linear or mixed-integer program that is written in SMPS.

    program = smps.read("lands.cor")
    job = client.solve(program.problem, program.oracle(processes=4))

files         finding the three files, and splitting them into lines of words
periods       the time file: the stage of each row and column
core          the core file: the model for one scenario, in the order of the stages
outcomes      independent random vectors, and when each becomes known
distribution  the stoch file, as such vectors
sampling      drawing some of the scenarios
tree          the nodes that scenarios share
sizes         what is too large to build
places        putting an outcome's numbers into a model's arrays
subproblems   a node of the second stage, with all that follows it, as a subproblem
program       the job's problem and its oracle
hosting       answering a job's calls on another machine
"""

from cutplane.smps.hosting import taker
from cutplane.smps.program import Program, read

__all__ = ["Program", "read", "taker"]
