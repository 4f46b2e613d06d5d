"""What travels between a caller and the service: a job's request, its state and its events."""

from cutplane.models.job import BoundsEvent, Job, JobList, Share, Status, StatusEvent, WaitingCall
from cutplane.models.messages import field_errors
from cutplane.models.oracle import FUNCTION_KINDS, KINDS, MAX_BATCH, Kind, Oracle, QueueName, check_queue_name
from cutplane.models.problem import MAX_CONSTRAINTS, Constraint, Problem
from cutplane.models.request import MAX_ORACLES, JobRequest, ResumeRequest, Stop
from cutplane.models.values import MAX_DIMENSION, SparseVector

__all__ = [
    "FUNCTION_KINDS",
    "KINDS",
    "MAX_BATCH",
    "MAX_CONSTRAINTS",
    "MAX_DIMENSION",
    "MAX_ORACLES",
    "BoundsEvent",
    "Constraint",
    "Job",
    "JobList",
    "JobRequest",
    "Kind",
    "Oracle",
    "Problem",
    "QueueName",
    "ResumeRequest",
    "Share",
    "SparseVector",
    "Status",
    "StatusEvent",
    "Stop",
    "WaitingCall",
    "check_queue_name",
    "field_errors",
]
